"""A table of models in words and tables, for a summary or a paper."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from mixrank.inference.bootstrap import ALPHA
from mixrank.inference.criteria import charges, criteria
from mixrank.inference.saturated import ROWS_PER_CELL
from mixrank.reports import recommendation
from mixrank.reports import words as phrases
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.classes.sections import best_reached, what_was_used
from mixrank.reports.comparison.record import (
    COLLAPSED,
    CRITERIA,
    TESTS,
    Choice,
    ComparisonRecord,
    Line,
    Series,
)
from mixrank.reports.data_sections import notes_section, sample_facts
from mixrank.reports.document import APA, PLAIN, Block, Cell, Facts, Section, Style, Table, named
from mixrank.reports.words import in_words, model_in_words

_NAMES = CRITERIA | {
    "vlmr_p": "the VLMR test",
    "blrt_p": "the bootstrap test",
}
_FIT = ("llf", "n_params", "entropy", "smallest", "reached", "g2", "df", "g2_p")


def sections(record: ComparisonRecord) -> list[Section]:
    lines, notes = record.lines(record.chosen), record.notes
    facts = [*reasons(record), ("Criteria", " ".join(verdict(record)))]

    def section(title: str, keys: Sequence[str], note: str = "") -> Section:
        blocks: list[Block] = []
        for model, own in groupby(lines, lambda line: line.model):
            if (found := table(record, PLAIN, [*own], keys)).header[1:]:
                blocks += [*[f"Model: {model}"] * (lines[0].model != lines[-1].model), found]
        return Section(title, (*blocks, *filter(None, [note])))

    is_in = any(line.is_marked for line in lines)
    marks = "A star marks each choice" + ", and > the recommended model" * is_in + "."
    legend = _about_criteria(record, PLAIN), _about_fit(record, PLAIN), _about_tests(record, TESTS)
    title = f"Models of 1 to {phrases.classes(record.most, 'latent')}"
    every = (
        Section(title, (Facts((*facts, *sample_facts(record.sample, notes))),)),
        section("Information criteria", [*CRITERIA], marks),
        section("Fit", _FIT),
        record.most > 1 and section("Tests of one class fewer", [*TESTS]),
        notes_section(record.sample, notes),
        Section("How to read the tables", (*filter(None, [*legend, _differences(record)]),), True),
        what_was_used(record.sample),
    )
    return [each for each in every if each]


def reasons(record: ComparisonRecord) -> list[tuple[str, str]]:
    """Return the lines that say which model is recommended, why, and how sure that is."""
    if (fit := record.chosen) is None:
        return []
    names, wanted = fit.item_names(), fit.fit.model.specification
    model = phrases.classes(fit.n_classes)
    if wanted.profile is not None:
        model += model_in_words(wanted)
    elif len(record.series) > 1:
        model += f" of the model {Series((fit,), ()).name}"
    if (found := fit.findings) is None:
        return [("Recommended", model), ("Why", "It has the least BIC of the fits to choose from.")]
    model += f", with links between {recommendation.linked(found, names)}" * bool(wanted.links)
    model += ", which is past the end of this table" * (fit.n_classes > record.most)
    return [("Recommended", model), *recommendation.facts(found, names)]


def paper_tables(record: ComparisonRecord, marked: ClassRecord | None, ranks: bool) -> list[Table]:
    """Return two tables, each narrow enough for a page. `ranks` is whether they have that test."""
    lines, tests = record.lines(marked), [name for name in TESTS if ranks or name != "rank_p"]
    fits = [fit.fit for series in record.series for fit in series.fits]
    first = f"N = {record.sample.nobs:,}. Bold marks each criterion's choice"
    first += ", and in the column of classes the reported model" * any(x.is_marked for x in lines)
    first += f". {_about_criteria(record, APA)}"
    if vague := sorted({len(fit.parameters) for fit in fits if not fit.identified}):
        first += f" The items cannot identify {in_words([*map(str, vague)])} classes."
    second = f"{_about_fit(record, APA)} {_about_tests(record, tests)}".strip()
    parts = (
        ([*_FIT[:2], *CRITERIA], "Fit of the latent class models", first),
        ([*_FIT[2:], *tests], "Classification and tests of the models", second),
    )
    tables = [replace(table(record, APA, lines, k), title=t, note=note) for k, t, note in parts]
    return tables[: 1 + (record.most > 1)]


def table(
    record: ComparisonRecord, style: Style, lines: Sequence[Line], keys: Sequence[str]
) -> Table:
    """Return the columns with these `keys`, less those that are empty."""
    heads = {"model": "Model", "classes": "Classes", "llf": style.choose("Log-lik.", "LL")}
    heads |= {"n_params": "Params", "entropy": "Entropy", "smallest": "Smallest", "df": "df"}
    heads |= {
        "g2": style.choose("G2", "G²"),
        "g2_p": style.heads[2],
        "reached": "Starts",
        **CRITERIA,
    }
    heads |= {key: f"{name} p" for key, name in TESTS.items()}
    rows = [*_rows(record, lines, style)]
    kept = [
        *["model"] * (lines[0].model != lines[-1].model),
        "classes",
        *(k for k in keys if any(k in r for r in rows)),
    ]
    cells = tuple(tuple(row.get(key, "") for key in kept) for row in rows)
    align = "".join("w" if key == "model" else "r" for key in kept)
    return Table(tuple(heads[key] for key in kept), cells, align)


def _rows(
    record: ComparisonRecord, lines: Sequence[Line], style: Style
) -> Iterator[dict[str, str]]:
    choices, verdicts = record.choices(), {s.name: record.verdicts(s) for s in record.series}
    for at, (model, fit, tests, pvalues, is_marked) in enumerate(lines):
        step, k, chosen = fit.fit.path[-1], fit.n_classes, choices | verdicts.get(model, {})
        values = criteria(step, fit.nobs)
        row = {name: style.number(value, 1) for name, value in values.items()}
        row |= {name: style.pvalue(p) for name, p in pvalues.items() if p is not None}
        row = {
            name: style.marked(c, chosen.get(name, ())[:2] == (model, k)) for name, c in row.items()
        }
        row |= {
            "model": named(model, not at or model != lines[at - 1].model),
            "classes": Cell.of(
                f"{style.choose('> ', '') * is_marked}{k}{_flag(style) * (not step.proper)}",
                {"": k},
                is_marked and style.is_apa,
            ),
            "llf": style.number(step.loglik, 2),
            "n_params": style.number(step.parameters, 0),
        }
        if step.starts:
            row["reached"] = style.number(step.reached, 0)
        if k > 1:
            row["entropy"] = style.number(step.entropy, 2, True)
            row["smallest"] = style.number(step.smallest_share, 3, True)
        if (test := tests.fit) is not None:
            row["df"] = style.number(test.df, 0)
            row |= {} if test.statistic is None else {"g2": style.number(test.statistic, 2)}
            row |= {} if test.p_value is None else {"g2_p": style.pvalue(test.p_value)}
        yield dict(row)


def _flag(style: Style) -> str:
    return style.choose("!", "†")


def verdict(record: ComparisonRecord) -> Iterator[str]:
    """Say what each criterion and test chooses, and which fits they pass over."""
    yield from _choices(record) if record.choices() else ["No fit can be chosen."]
    for series in record.series:
        if floored := [str(k) for k, why in enumerate(series.cautions, 1) if why == COLLAPSED]:
            which = f" of the model {series.name}" * (len(record.series) > 1)
            yield (
                f"Nothing may choose {in_words(floored)} classes{which}, where a class has almost "
                "no spread in some item, so that a variance is held at its floor."
            )


def _choices(record: ComparisonRecord) -> Iterator[str]:
    chosen, tested, several = record.choices(), _tested(record), len(record.series) > 1
    tested.pop("rank_p", None)  # It answers another question: what makes the items independent.
    groups: dict[tuple[str, int], list[str]] = {}
    for name in [*sorted(chosen, key=lambda name: name != "bic"), *tested]:
        groups.setdefault((chosen | tested)[name][:2], []).append(_NAMES[name])
    clauses = [
        f"{in_words(names)} choose{'s' * (len(names) == 1)} {phrases.classes(k)}"
        + f" of the model {model}" * several
        for (model, k), names in groups.items()
    ]
    yield "; ".join(clauses) + "."
    if edge := [_NAMES[name] for name, choice in (chosen | tested).items() if choice.at_limit]:
        yield (
            f"For {in_words(edge)}, no larger model could be compared, so read the choice "
            "as 'at least'."
        )


def _tested(record: ComparisonRecord) -> dict[str, Choice]:
    """Return the tests' choices in the model that BIC chooses."""
    model = record.choices()["bic"].model
    return record.verdicts(next(series for series in record.series if series.name == model))


def _differences(record: ComparisonRecord) -> str:
    chosen, text = record.choices(), ""
    if len({choice[:2] for choice in chosen.values()}) > 1:
        charged = charges(record.sample.nobs)
        prices = [
            f"{CRITERIA[name]} {charged[name]:.1f}"
            for name in sorted(charged, key=charged.__getitem__)
            if name != "icl"
        ]
        text = (
            "The criteria differ because each charges its own price for a parameter "
            f"({', '.join(prices)}), so a weak class pays for itself under the cheaper ones alone"
            + ", and ICL adds to BIC a charge for classes that overlap"
            * (chosen["icl"] != chosen["bic"])
            + ". "
        )
    if chosen and any(c.classes != chosen["bic"].classes for c in _tested(record).values()):
        text += (
            "A test asks only whether one more class is beyond chance, however slight it is, and "
            "can miss one that the sample is too small to show."
        )
    return text.strip()


def _about_criteria(record: ComparisonRecord, style: Style) -> str:
    note = (
        "Smaller criteria are better. aBIC is the sample-size adjusted BIC, CAIC the consistent "
        "AIC, AWE the approximate weight of evidence, and ICL the integrated completed likelihood."
    )
    if any(COLLAPSED in series.cautions for series in record.series):
        note += f" A fit marked {_flag(style)} has a variance at its floor, and is never chosen."
    if record.sample.fit.path[-1].assignment is None:
        note += " This stored table's ICL adds twice the entropy of the posteriors to BIC."
    if len(record.series) > 1 and record.sample.fit.layout.measured:
        note += " A model is named by its density, its variances and its covariances."
    if record.sample.design is not None:
        note += (
            " Under a survey design the likelihood is a pseudo-likelihood, so they are "
            "rough guides."
        )
    return note


def _about_fit(record: ComparisonRecord, style: Style) -> str:
    note, g2 = "Smallest is the prevalence of the smallest class.", style.choose("G2", "G²")
    if starts := record.series[0].fits[-1].fit.path[-1].starts:
        note += (
            f" Starts counts those of {phrases.counted(starts, 'random start')} that reached "
            f"{best_reached(record.sample)}."
        )
    if record.series[0].evidence[0].fit is not None:
        rough = " It has no p-value under a survey design." * (record.sample.design is not None)
        if record.sample.imputations is not None:
            pooling = ", and its p-value is from the F test that pools them" * (not rough)
            rough += f" It is the mean over the imputations{pooling}."
        return (
            f"{note} {g2} compares a model with the whole table of answers, in large "
            f"samples.{rough}"
        )
    if record.sample.fit.layout.measured:
        return note
    return (
        f"{note} {g2} is left out: it needs at least {ROWS_PER_CELL} cases for each cell of a "
        "table of all the answers, of a size that can be held."
    )


def vlmr_form(record: ComparisonRecord, source: str = "") -> str:
    """Describe the form of the VLMR test. The `source` is cited for Mplus's."""
    if record.vlmr == "corrected":
        return (
            "with mixrank's correction for the search for the added class (doubled degrees of "
            "freedom)"
        )
    if record.sample.design is not None:
        return "with sandwich covariances, in mixrank's own extension to survey designs"
    pooled = ", applied to each imputation and pooled" * (record.sample.imputations is not None)
    return f"in the form that Mplus uses{source}{pooled}"


def _about_tests(record: ComparisonRecord, tests: Collection[str]) -> str:
    if record.most == 1:
        return ""
    note = (
        "A p-value tests one class fewer against that line's number, and a test chooses the first "
        f"number that it does not reject at {ALPHA:.0%}. VLMR is the "
        f"Vuong-Lo-Mendell-Rubin test {vlmr_form(record)}."
        f"{' It tends to reject too often.' * (record.vlmr == 'mplus')}"
    )
    if "rank_p" in tests:
        note += (
            " Rank is mixrank's large-sample rank test, which asks whether so many classes make "
            "the items independent."
            + " In this small sample it is combined with an approximate likelihood-ratio test."
            * record.has_ratio_test
        )
    if draws := [e.draws for series in record.series for e in series.evidence if e.draws]:
        made = " to ".join(f"{count:,}" for count in sorted({min(draws), max(draws)}))
        note += (
            f" BLRT is the bootstrap likelihood-ratio test, from {made} samples: it "
            "stopped once its "
            "verdict was settled, and its least p-value is 1 / (1 + samples)."
        )
    return note
