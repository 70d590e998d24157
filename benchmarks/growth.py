"""Time and working memory with ten times the usual rows, items, classes, groups and waves, and
under a survey design.

    python -m benchmarks.growth

Rewrites two tables of docs/performance.md, in about 5 minutes.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd

import mixrank
from benchmarks import hierarchies
from benchmarks.designs import patterns, ratings
from benchmarks.pages import publish
from benchmarks.speed import rating_items
from benchmarks.timing import Row, both_of, measure, on_one_thread, peak_bytes, seconds, times
from mixrank.simulate import latent_class

USUAL = {"rows": 2_000, "items": 12, "classes": 4, "groups": 3, "waves": 2}
Work = Callable[[], object]


def survey(rows: int, items: int, classes: int, **_: int) -> pd.DataFrame:
    centres = patterns(classes, items, (-0.7, 0, 0.7), 1)
    answers = [[ratings(centre) for centre in row] for row in centres]
    return latent_class([1] * classes, answers).sample(rows, 0)


def counting(**sizes: int) -> Work:
    return partial(mixrank.estimate, ".", survey(**sizes))


def fitting(**sizes: int) -> Work:
    return partial(mixrank.fit_classes, ".", survey(**sizes), sizes["classes"])


def grouping(**sizes: int) -> Work:
    data = survey(**sizes).assign(group=np.arange(sizes["rows"]) % sizes["groups"])
    return partial(mixrank.fit_classes, ".", data, sizes["classes"], groups="group")


def following(rows: int, waves: int, **_: int) -> Work:
    return partial(hierarchies.fitted, hierarchies.panel(0, False, waves, nobs=rows))


LINES = [
    ("the count", counting, ("rows", "items")),
    ("the classes", fitting, ("rows", "items", "classes")),
    ("classes in groups", grouping, ("groups",)),
    ("transitions", following, ("waves",)),
]


def tenfold() -> Iterator[list[str]]:
    for name, work, sizes in LINES:
        for size in sizes:
            works = work(**USUAL | {size: 10 * USUAL[size]}), work(**USUAL)
            row = [name, f"{10 * USUAL[size]:,} {size}"]
            for pair, unit in (
                (seconds(*works, rounds=2), "s"),
                ([peak_bytes(each) / 1e6 for each in works], "MB"),
            ):
                row += [both_of(*pair, unit), f"{pair[0] / pair[1]:.1f}×"]
            print(*row, sep=" | ", flush=True)
            yield row


def designs() -> Iterator[Row]:
    data = rating_items(10).sample(10**6, 0)
    items, psu = list(data), np.random.default_rng(0).integers(2_000, size=len(data))
    data = data.assign(psu=psu, stratum=psu // 20)
    given = {
        "100 strata": {"strata": "stratum"},
        "2,000 PSUs": {"psu": "psu"},
        "both": {"strata": "stratum", "psu": "psu"},
    }
    for name, work in {
        "the count": partial(mixrank.estimate, items, data),
        "4 classes": partial(mixrank.fit_classes, items, data, 4),
    }.items():
        plain, *others = seconds(
            work, *(partial(work, **each) for each in given.values()), rounds=2
        )
        for design, own in zip(given, others, strict=True):
            yield times(f"{name}, {design}", "no design", own, plain)


def main() -> None:
    on_one_thread()
    columns = ["Work", "With", "Time", "Ratio", "Working memory", "Ratio"]
    publish("performance.md", "growth", pd.DataFrame(tenfold(), columns=columns))
    measure("designs", designs())


if __name__ == "__main__":
    main()
