"""The checks in their order: dependent pairs, a second count, the rule, and the model."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from mixrank.checks import constants
from mixrank.checks.answer_table import AnswerTable, coarse_items, related_items
from mixrank.checks.candidates import Candidate, class_path, count_traits
from mixrank.checks.findings import Findings, Link, Rule, Verdict
from mixrank.checks.link_search import LinkSearch, design_effect
from mixrank.checks.profile_models import ProfileModels
from mixrank.checks.rule import recommended, separate_groups
from mixrank.core.distinct_rows import ROWS, RowTable, row_table, with_design
from mixrank.core.linear_algebra import block_sums
from mixrank.core.sample import Sample
from mixrank.engine.families.profiles import measurable
from mixrank.engine.specification import Specification
from mixrank.engine.tabulation import MAX_LINKED_PATTERNS
from mixrank.inference.sandwich import is_identified


def run_checks(
    sample: Sample, rows: RowTable, estimate: int, count: Callable[[Sample], int]
) -> Findings:
    """Recommend a model. `count` gave the `estimate`, and is called again if items are linked.

    Of imputations it checks the first few, and gives the finding that is commonest among them.
    """
    others = sample.imputed[1 : constants.MOST_IMPUTATIONS]
    counted = cache(lambda blocks: count(sample.joined(blocks)))
    every = [_checked(sample, rows, estimate, counted)]
    every += [_checked(each, row_table(each), estimate, counted) for each in others]
    answers = [(own.n_components, own.verdict, own.blocks) for own in every]
    findings = every[at := answers.index(max(sorted(answers), key=answers.count))]
    if at or findings.skipped:
        return findings.under(family_for(sample, rows, findings.n_components), measurable(sample))
    return findings


def family_for(sample: Sample, rows: RowTable, classes: int) -> Specification:
    """Return the model of the continuous items for so many classes."""
    if not measurable(sample) or classes > constants.MOST_CLASSES:
        return Specification()
    table, profiles, *_ = _tabled(sample, rows)
    return _family(class_path(table, classes)[classes - 1], profiles) if table else Specification()


def _checked(
    sample: Sample, rows: RowTable, estimate: int, recount: Callable[[Any], int]
) -> Findings:
    """Check one sample. `recount` counts the classes again with some blocks of items joined."""
    if estimate == 1 or sample.fixed_split is not None:
        return Findings(estimate, estimate, skipped="one class" if estimate == 1 else "split")
    table, profiles, related, thinned_to = _tabled(sample, rows)
    if table is None or related < 2:
        return Findings(estimate, estimate, skipped="unrelated")

    def numbered(group: Sequence[int]) -> tuple[int, ...]:
        return tuple(sorted(table.items[at].item for at in group))

    path = class_path(table, 3, estimate + 1)
    effect = design_effect(path[:estimate][-1])
    linked = LinkSearch(path[:estimate], len(sample.items), effect).best()
    is_few = 0 < 2 * len(linked.links) <= len(table.items)
    blocks = tuple(sorted(map(numbered, linked.joint))) if is_few else ()
    classes: int = recount(blocks) if blocks else estimate
    rule: Rule = "tests"
    if is_counted := len(table.items) >= constants.FEWEST_ITEMS:
        scores, own = [each.score(effect) for each in path], profiles and profiles.scaled(effect)
        classes, rule = recommended(classes, scores, linked.score(effect), own, estimate + 1)
        is_counted = rule in ("tests", "rank") and classes <= constants.MOST_CLASSES
    if not is_counted:
        blocks = ()
    elif blocks:  # What dependence the links leave raises the second count.
        classes = min(classes, linked.classes)
    fitted = min(classes, constants.MOST_CLASSES)
    model = plain = (path if path[fitted - 1 :] else class_path(table, fitted))[fitted - 1]
    family = _family(plain, profiles if fitted == classes else None)
    if blocks:
        model = linked if classes == linked.classes else plain.refitted(linked.links)
    while is_counted and not family.profile and not is_identified(model.model, classes):
        classes = min(classes - 1, len(path))
        plain = path[classes - 1]
        model, family = plain.refitted(model.links), _family(plain, profiles)

    posterior = model.fit.probabilities[:, table.rows.columns[0]]
    if profiles is not None and family.profile is not None:
        posterior = profiles.posterior(family, classes)
    groups = separate_groups(table, posterior, effect)
    verdict: Verdict = "classes" if groups > 1 else "trait" if rule == "elbow" else "unclear"
    links = (
        Link(numbered(link), kind)
        for link, kind in sorted(model.links.items())
        if _is_affordable(sample, model, next(b for b in model.joint if link[0] in b))
    )
    return Findings(
        classes,
        estimate,
        rule,
        verdict,
        blocks=blocks,
        links=tuple(links),
        groups=groups,
        traits=count_traits(path[0], effect),
        can_join=len(table.items) > constants.FEWEST_ITEMS,
        examined=tuple(item.item for item in table.items),
        related=related,
        fitted_classes=model.classes,
        dependence=_dependence(model),
        thinned_to=thinned_to,
    ).under(family, measurable(sample))


def _tabled(
    sample: Sample, rows: RowTable
) -> tuple[AnswerTable | None, ProfileModels | None, int, int | None]:
    """Return the related items' table and profile models, their number, and any limit on the rows.

    A fit costs by the patterns of answers. Where those are few, no more rows need be cut.
    """
    has_few = sample.capacity(range(len(sample.items))) <= constants.MOST_ROWS
    most = ROWS if has_few and not measurable(sample) else constants.MOST_ROWS
    rows, design = with_design(sample, rows, most)
    if len(every := coarse_items(sample, rows.chunk)) < 2:
        return None, None, 0, None
    items, related = related_items(every, rows.chunk)
    items = items if related > 1 else every[: constants.MOST_ITEMS]
    table = AnswerTable.of(items, rows.chunk, design)
    return table, ProfileModels.of(sample, table), related, rows.thinned_to


def _family(plain: Candidate, profiles: ProfileModels | None) -> Specification:
    if profiles is None:
        return Specification()
    effect = design_effect(plain)
    return profiles.scaled(effect).family(plain.score(effect))


def _is_affordable(sample: Sample, model: Candidate, block: Sequence[int]) -> bool:
    """Say whether the links can be fitted to the items themselves, which may have more cells.

    A count has no cells to link.
    """
    items = [model.table.items[at] for at in block]
    columns = [sample.columns[at] for at in sample.columns_of([each.item for each in items])]
    patterns = math.prod(c.levels if c.discrete else constants.ORDERED_CELLS for c in columns)
    is_table = any(kind == "table" and link[0] in block for link, kind in model.links.items())
    rows = max(sample.nobs / (2 * model.classes), 2 * math.prod(each.size for each in items))
    has_count = any(column.kind == "count" for column in columns)
    return not has_count and patterns <= min(MAX_LINKED_PATTERNS, rows if is_table else math.inf)


def _dependence(model: Candidate) -> tuple[float, ...]:
    """Return the pairs' pooled correlations, or Cramér's V for an item without order."""
    pooled, starts = model.pooled_correlations, model.table.scored.starts
    squares = block_sums(pooled**2, starts[:-1])
    widths = np.diff(starts)
    values = np.sqrt(squares / np.minimum.outer(widths, widths)).clip(max=1)
    signs = np.sign(pooled[np.ix_(starts[:-1], starts[:-1])])
    values *= np.where(np.outer(widths, widths) == 1, signs, 1)
    return tuple(values[np.triu_indices(len(values), 1)].round(3).tolist())
