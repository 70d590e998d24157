"""Rows in the partitions of a Dask frame."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mixrank.core.progress import is_watched, progress
from mixrank.core.rows import add_all

_FAN_IN = 8


class _Steps:
    """Functions to apply in turn. Not a dataclass, whose fields Dask would search and copy."""

    def __init__(self, *functions: Callable[[Any], Any]) -> None:
        self.functions = functions


@dataclass(frozen=True)
class DaskRows:
    """Partitions that stay on the workers: only sums, added up there, reach the client."""

    partitions: list[Any]
    functions: tuple[Callable[[Any], Any], ...] = ()

    def map(self, function: Callable[[Any], Any]) -> DaskRows:
        return DaskRows(self.partitions, (*self.functions, function))

    def total(self, function: Callable[[Any], Any]) -> Any:
        from dask import delayed

        # One task a partition, so that no coded rows are kept or sent between workers.
        steps = delayed(_Steps(*self.functions, function), traverse=False, pure=False)
        summarise, merge = delayed(_summarise, pure=False), delayed(_merge, pure=False)
        values = summaries = [summarise(steps, partition) for partition in self.partitions]
        while len(values) > 1:
            values = [merge(*values[at : at + _FAN_IN]) for at in range(0, len(values), _FAN_IN)]
        return _compute(values[0], summaries)


def _summarise(steps: _Steps, partition: Any) -> Any:
    for function in steps.functions:
        partition = function(partition)
    return partition


def _merge(*values: Any) -> Any:
    return add_all(values)


def _compute(total: Any, summaries: list[Any]) -> Any:
    """Run on the scheduler in force, with a progress bar over the partitions."""
    from dask import delayed
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    if not is_watched():
        return total.compute()

    client: Any = getattr(get_scheduler(), "__self__", None)
    if not hasattr(client, "compute"):
        keys = {summary.key for summary in summaries}
        bar = progress(keys, len(keys), "partitions")
        next(bar)
        with Callback(posttask=lambda key, *_: key in keys and next(bar, None)):
            return total.compute()

    from distributed import as_completed

    # Waiting on the summaries themselves would keep all of them in the workers' memory.
    signal = delayed(_discard, pure=False)
    result, *signals = client.compute([total, *map(signal, summaries)])
    try:
        for done in progress(as_completed(signals, loop=client.loop), len(signals), "partitions"):
            if done.status != "finished":
                break
        return result.result()
    finally:
        client.cancel([result, *signals])


def _discard(summary: Any) -> None:
    return None
