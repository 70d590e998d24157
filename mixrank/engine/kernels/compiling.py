"""How a kernel is compiled, and what a person who waits for that is told."""

from __future__ import annotations

import sys
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from mixrank.core.workers import is_watched

_OPTIONS: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}
# The terms of a sum may be added in any order.
_LIBERTIES = {"contract", "reassoc", "nsz"}


def compiled(function: Any) -> Any:
    """Compile a function for Python to call, and keep it on disk."""
    options = _OPTIONS | {"nogil": True, "fastmath": _LIBERTIES}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written to.
        return numba.njit(**options)(function)


inner = register_jitable(fastmath=_LIBERTIES, **_OPTIONS)
"""It marks a function that only kernels call, which compiles sooner."""
in_order = register_jitable(fastmath={"contract"}, **_OPTIONS)
"""It marks such a function whose sums must be added as they are written."""


class _Notice(event.Listener):
    is_given = False

    def on_start(self, started: Any) -> None:
        is_ours = str(started.data["dispatcher"].py_func.__module__).startswith("mixrank.")
        if is_ours and not self.is_given and is_watched():
            self.is_given = True
            print(
                "mixrank is compiling a part of itself, which it does only once.", file=sys.stderr
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
