"""A progress bar that appears only for slow work, and only where a person is watching."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Step = TypeVar("Step")

DELAY_SECONDS = 2.0


def progress(steps: Iterable[Step], total: int, label: str) -> Iterator[Step]:
    started = time.monotonic()
    remaining = iter(steps)
    for done, step in enumerate(remaining, start=1):
        yield step
        if done < total and time.monotonic() - started > DELAY_SECONDS and is_watched():
            from tqdm.auto import tqdm

            yield from tqdm(remaining, desc=label, total=total, initial=done, leave=False)
            return


def is_watched() -> bool:
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return bool(getattr(sys.stderr, "isatty", bool)())
