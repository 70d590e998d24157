"""How long work is run: on other threads, on other processes, and with a progress bar.

The processes start when they are first needed, and end with their `with` block. joblib's own pool
would outlive the call, and R runs no exit handler that could end it.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

Step = TypeVar("Step")

DELAY_SECONDS = 2.0


def progress(steps: Iterable[Step], total: int, label: str) -> Iterator[Step]:
    """Yield the steps, with a bar that appears only if they are slow and a person is watching."""
    started = time.monotonic()
    remaining = iter(steps)
    for done, step in enumerate(remaining, start=1):
        yield step
        if done < total and time.monotonic() - started > DELAY_SECONDS and is_watched():
            from tqdm.auto import tqdm

            yield from tqdm(remaining, desc=label, total=total, initial=done, leave=False)
            return


def is_watched() -> bool:
    """Tell whether the output goes to a notebook or a terminal."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())


class Workers:
    """A pool of `n_jobs` processes, where -1 asks for one on every core."""

    def __init__(self, n_jobs: int) -> None:
        from joblib import effective_n_jobs

        self.count: int = effective_n_jobs(n_jobs)
        self._pool: Any = None

    def map(self, function: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[Any]:
        from joblib.externals.loky import ProcessPoolExecutor

        if self.count == 1:
            return map(function, jobs)
        self._pool = self._pool or ProcessPoolExecutor(self.count)
        return self._pool.map(function, jobs)

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=error is not None)
            self._pool = None


def in_threads(function: Callable[[Any], Any], jobs: Sequence[Any]) -> list[Any]:
    """Run the jobs on as many threads as NumPy's matrix products may use, which then use one."""
    if len(jobs) > 1:
        libraries = _libraries()
        threads = min((library.num_threads for library in libraries.lib_controllers), default=1)
        if threads > 1:
            with libraries.limit(limits=1), ThreadPoolExecutor(min(threads, len(jobs))) as pool:
                return [*pool.map(function, jobs)]
    return [*map(function, jobs)]


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
