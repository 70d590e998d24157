"""What a paper says of groups, types of school or waves."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from mixrank.inference.bootstrap import ALPHA
from mixrank.inference.grouping import Grouping
from mixrank.reports.classes import group_exhibits, group_tables, step_exhibits
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.document import APA
from mixrank.reports.paper.results import verdicts
from mixrank.reports.words import in_words, label

TITLES = {"groups": "Groups", "types": "Latent Types", "waves": "Transitions"}
_MODELS = {
    "groups": "a multiple-group model (Clogg & Goodman, 1984)",
    "types": "a multilevel model (Vermunt, 2003)",
    "waves": "a first-order latent transition model (Collins & Wugalter, 1992)",
}


def method(record: ClassRecord, grouping: Grouping) -> Iterator[str]:
    yield (
        f"The reported model is {_MODELS[grouping.kind]} of "
        f"{group_exhibits.in_words(record, grouping)}."
    )
    if grouping.counted:
        what = "types" if grouping.chain is None else "classes"
        yield f"The number of {what} was the least that large-sample rank tests allowed."
    if grouping.invariance is not None:
        yield (
            "Measurement invariance was tested by likelihood-ratio tests of nested "
            "models, and by a "
            "score test for each "
            f"item{', all divided by their design effects' * (record.design is not None)}."
        )
    if grouping.chain is not None and grouping.chain.coefficients:
        yield (
            "The first wave's class and the transitions were regressed on covariates by "
            "multinomial "
            "logistic regression, in two steps (Bakk & Kuha, 2018)."
        )


def results(record: ClassRecord, grouping: Grouping, exhibits: Mapping[str, str]) -> Iterator[str]:
    """`exhibits` has the tables' and figures' names, by their titles."""
    for title, names in exhibits.items():
        yield f"{names} show{'s' * (' and ' not in names)} the {title.lower()}."
    if verdict := group_exhibits.rank_verdict(grouping):
        yield verdict
    level = f"At the {ALPHA:.0%} level,"
    if (chain := grouping.chain) is not None:
        stays = (m.value.estimate for m in chain.transitions if m.origin == m.value.number)
        staying = [each for each in stays if each is not None]
        low, high = (APA.number(each(staying), 2, True) for each in (min, max))
        yield f"The probability of staying in a class ranged from {low} to {high}."
        for what, verb, tests in (
            ("the class at the first wave", "was", chain.first_tests),
            ("the transitions", "were", chain.tests),
        ):
            terms = [(step_exhibits.term_title(record, test.name, APA), test) for test in tests]
            missed = f"{what.capitalize()} {verb} not shown to be related to"
            if text := verdicts(terms, f"{level} {what} {verb} related to", missed):
                yield text.strip()
    if grouping.invariance is not None:
        steps = [(f"the {c.name} model", c.test) for c in grouping.invariance.models if c.test]
        if text := verdicts(
            steps, f"{level} and against the next freer model, we rejected", "We could not reject"
        ):
            yield text.strip()
        items = group_tables.invariance(record).items
        if found := [
            label(record.titled(name)) for name in items["item"][items["p_adjusted"] <= ALPHA]
        ]:
            yield f"After Holm's correction, the score tests pointed to {in_words(found)}."
        elif len(items):
            yield "After Holm's correction, no item was shown to differ."
