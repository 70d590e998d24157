"""The checks in their order: dependent items, a second count, gradations, and the verdict."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mixrank.core.blocks import block_sums
from mixrank.core.row_table import RowTable, with_design
from mixrank.core.sample import Sample
from mixrank.engine.tabulation import MAX_LINKED_PATTERNS
from mixrank.selection import constants
from mixrank.selection.answer_table import AnswerTable, related_items
from mixrank.selection.candidates import Candidate
from mixrank.selection.class_path import class_path, least_bic
from mixrank.selection.coarse_items import coarse_items
from mixrank.selection.findings import Findings, Link
from mixrank.selection.gradations import main_classes
from mixrank.selection.link_search import LinkSearch
from mixrank.selection.score_test import design_effect
from mixrank.selection.verdict import best_traits, contest


def run_checks(
    sample: Sample, rows: RowTable, estimate: int, count: Callable[[Sample], int]
) -> Findings:
    """`count` is the estimator that gave the `estimate`. It is called again if items are joined."""
    if estimate == 1:
        return Findings(estimate, skipped="one class")
    if sample.fixed_split is not None:
        return Findings(estimate, skipped="split")
    rows, design = with_design(sample, rows, constants.MOST_ROWS)
    items = coarse_items(sample, rows.chunk)
    items, related = related_items(items, rows.chunk) if len(items) > 1 else ([], 0)
    if len(items) < 2:
        return Findings(estimate, skipped="unrelated")
    path = class_path(AnswerTable.of(items, rows.chunk, design), estimate)
    search = LinkSearch(path, len(sample.items), design_effect(path[-1]))
    model, tie = search.with_tie(search.best())
    found = Findings(
        estimate,
        can_join=len(items) > 3,
        examined=tuple(item.item for item in items),
        related=related,
        fitted_classes=model.classes,
        dependence=_dependence(model),
        thinned_to=rows.thinned_to,
    )
    whole = _judged(found, search, model)
    if not model.links or whole.graded or whole.verdict == "trait":
        return whole

    def numbered(group: Sequence[int]) -> tuple[int, ...]:
        return tuple(sorted(items[at].item for at in group))

    blocks = tuple(sorted(map(numbered, model.joint)))
    # What dependence the links leave raises the second count, so it is not taken above the model's.
    classes = min(count(sample.joined(blocks)), model.classes)
    chosen = model if classes == model.classes else path[classes - 1].refitted(model.links)
    found = replace(
        found,
        blocks=blocks,
        links=tuple(
            Link(numbered(link), kind)
            for link, kind in sorted(model.links.items())
            if _is_affordable(
                sample, model, next(block for block in model.joint if link[0] in block)
            )
        ),
        tie=None if tie is None else numbered(tie),
        n_components=classes,
        fitted_classes=classes,
        dependence=_dependence(chosen),
    )
    kept = _one_of_each_block(model)
    if found.n_components == 1 or len(kept) < 2:
        return found
    # Traits must not lose for want of the links, so one item stands for each block.
    search = replace(search, path=class_path(model.table.only(kept), found.n_components))
    part = _judged(found, search, min(search.path, key=search.cost))
    if part.verdict == "classes" and whole.verdict != "classes":
        return replace(part, verdict=whole.verdict, z=whole.z, traits=whole.traits)
    return part


def _is_affordable(sample: Sample, model: Candidate, block: Sequence[int]) -> bool:
    """Whether the links can be fitted to the items themselves, which may have many more cells."""
    items = [model.table.items[at] for at in block]
    columns = [sample.columns[at] for at in sample.columns_of([each.item for each in items])]
    patterns = math.prod(c.levels if c.discrete else constants.ORDERED_CELLS for c in columns)
    is_table = any(kind == "table" and link[0] in block for link, kind in model.links.items())
    rows = max(sample.nobs / (2 * model.classes), 2 * math.prod(each.size for each in items))
    return patterns <= min(MAX_LINKED_PATTERNS, rows if is_table else math.inf)


def _judged(found: Findings, search: LinkSearch, model: Candidate) -> Findings:
    """With the verdict on the best `model`, and with the number that it leads to."""
    path, effect, count = search.path, search.design_effect, found.n_components
    traits = best_traits(path[0], model, effect)
    if (graded := main_classes(path, model, count, effect)) is not None:
        verdict, z = contest(path, graded, traits, count, effect)
        # Classes with a trait in them can always fit as well as the trait alone.
        if z > constants.CRITICAL_Z / 2:
            found = replace(found, n_components=graded.classes, graded=True)
            return replace(found, verdict=verdict, z=z, traits=traits.traits)
    verdict, z = contest(path, model, traits, count, effect)
    count = max(least_bic(path, effect).classes, 2) if verdict == "trait" else count
    return replace(found, n_components=count, verdict=verdict, z=z, traits=traits.traits)


def _one_of_each_block(model: Candidate) -> list[int]:
    """The items in no block, and from each block the one in which the classes differ most."""
    table, shares = model.table, model.shares
    means = model.means
    spread = np.bincount(table.scored.owner, shares @ (means - shares @ means) ** 2).round(9)
    spare = {at for block in model.joint for at in sorted(block, key=spread.__getitem__)[:-1]}
    return [at for at in range(len(table.items)) if at not in spare]


def _dependence(model: Candidate) -> tuple[float, ...]:
    """Pooled correlations. For an item without order it is Cramér's V, which has no sign."""
    pooled, starts = model.pooled_correlations, model.table.scored.starts
    squares = block_sums(pooled**2, starts[:-1])
    widths = np.diff(starts)
    values = np.sqrt(squares / np.minimum.outer(widths, widths)).clip(max=1)
    values *= np.where(
        np.outer(widths, widths) == 1, np.sign(pooled[np.ix_(starts[:-1], starts[:-1])]), 1
    )
    return tuple(values[np.triu_indices(len(values), 1)].round(3).tolist())
