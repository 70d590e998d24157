"""What is said of a table of models: its tables, their notes, and what each criterion chooses.

A summary and a paper have the same cells and the same notes, which they divide differently.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from mixrank.inference.bootstrap import ALPHA
from mixrank.inference.criteria import charges, criteria
from mixrank.inference.saturated import ROWS_PER_CELL
from mixrank.reports import recommendation
from mixrank.reports.classes import group_exhibits, paths
from mixrank.reports.classes.sections import best_reached, what_was_used
from mixrank.reports.data_sections import notes_section, sample_facts
from mixrank.reports.document import APA, PLAIN, Block, Cell, Facts, Section, Style, Table, named
from mixrank.reports.words import classes, counted, in_words, model_in_words, sentences, span, when
from mixrank.results.comparison import (
    COLLAPSED,
    CRITERIA,
    TESTS,
    Choice,
    ComparedFit,
    ComparisonRecord,
    Series,
)
from mixrank.results.records import ClassRecord

_NAMES = CRITERIA | {"vlmr_p": "the VLMR test", "blrt_p": "the bootstrap test"}
_FIT = ("llf", "n_params", "types", "entropy", "smallest", "reached", "g2", "df", "g2_p")


def sections(record: ComparisonRecord) -> list[Section]:
    """Return the summary's sections."""
    lines, notes = record.lines(record.chosen), record.notes
    facts = [*reasons(record), ("Criteria", " ".join(verdict(record)))]
    fit = record.chosen or record.sample
    facts += [(f"{axis.title()}s", group_exhibits.in_words(fit, axis)) for axis in fit.axes]

    def section(title: str, keys: Sequence[str], *note: str) -> Section:
        blocks: list[Block] = []
        for model, of_model in groupby(lines, lambda line: line.model):
            if (table := _table(record, PLAIN, [*of_model], keys)).header[1:]:
                blocks += [when(lines[0].model != lines[-1].model, f"Model: {model}"), table]
        return Section(title, (*filter(None, blocks), *note))

    marked = when(any(line.is_marked for line in lines), ", and > the recommended model")
    legend = _about_criteria(record, PLAIN), _about_fit(record, PLAIN), _about_tests(record, TESTS)
    title = f"Models of 1 to {classes(record.most, 'latent')}"
    every = (
        Section(title, (Facts((*facts, *sample_facts(record.sample, notes))),)),
        section("Information criteria", [*CRITERIA], f"A star marks each choice{marked}."),
        section("Fit", _FIT),
        section("Tests of one class fewer", [*TESTS]) if record.most > 1 else None,
        notes_section(record.sample, notes),
        Section("How to read the tables", (*filter(None, [*legend, _differences(record)]),), True),
        what_was_used(record.sample),
    )
    return [*filter(None, every)]


def reasons(record: ComparisonRecord) -> list[tuple[str, str]]:
    """Return the lines that say which model is recommended, why, and how sure that is."""
    if (fit := record.chosen) is None:
        return []
    names, wanted, model = fit.item_names(), fit.fit.model.specification, classes(fit.n_classes)
    if fit.paths is not None:
        return [("Recommended", paths.model(fit, fit.paths)), ("Why", fit.paths.rule)]
    if wanted.profile is not None:
        model += model_in_words(wanted)
    elif len(record.series) > 1:
        model += f" of the model {Series((fit,), ()).name}"
    if fit.waves is not None and fit.waves.counted:
        return [("Recommended", model), ("Why", group_exhibits.rank_verdict(fit, "wave"))]
    if (findings := fit.findings) is None:
        return [("Recommended", model), ("Why", "It has the least BIC of the fits to choose from.")]
    model += when(wanted.links, f", with links between {recommendation.linked(findings, names)}")
    model += when(fit.n_classes > record.most, ", which is past the end of this table")
    return [("Recommended", model), *recommendation.facts(findings, names)]


def paper_tables(
    record: ComparisonRecord, marked: ClassRecord | None, with_rank_test: bool
) -> list[Table]:
    """Return the table in two parts, each narrow enough for a page."""
    lines, tests = record.lines(marked), [n for n in TESTS if with_rank_test or n != "rank_p"]
    fits = [fit.fit for series in record.series for fit in series.fits]
    first = f"N = {record.sample.nobs:,}. Bold marks each criterion's choice"
    if any(line.is_marked for line in lines):
        first += ", and in the column of classes the reported model"
    first += f". {_about_criteria(record, APA)}"
    if unidentified := sorted({len(fit.parameters) for fit in fits if not fit.identified}):
        first += f" The items cannot identify {in_words(map(str, unidentified))} classes."
    second = sentences(_about_fit(record, APA), _about_tests(record, tests))
    parts = (
        ([*_FIT[:2], *CRITERIA], "Fit of the latent class models", first),
        ([*_FIT[2:], *tests], "Classification and tests of the models", second),
    )
    tables = [replace(_table(record, APA, lines, k), title=t, note=note) for k, t, note in parts]
    return tables if record.most > 1 else tables[:1]


def _table(
    record: ComparisonRecord, style: Style, lines: Sequence[ComparedFit], keys: Sequence[str]
) -> Table:
    """Return the columns with these `keys`, less those that are empty."""
    heads = {"model": "Model", "classes": "Classes", "llf": style.choose("Log-lik.", "LL")}
    heads |= {"n_params": "Params", "entropy": "Entropy", "smallest": "Smallest", "df": "df"}
    heads |= {"g2": style.choose("G2", "G²"), "g2_p": style.heads[2], "reached": "Starts"}
    heads["types"] = "Types"
    heads |= CRITERIA | {key: f"{name} p" for key, name in TESTS.items()}
    rows = [*_rows(record, lines, style)]
    kept = ["classes"] if lines[0].model == lines[-1].model else ["model", "classes"]
    kept += [key for key in keys if any(key in row for row in rows)]
    cells = tuple(tuple(row.get(key, "") for key in kept) for row in rows)
    align = "".join("w" if key == "model" else "r" for key in kept)
    return Table(tuple(heads[key] for key in kept), cells, align)


def _rows(
    record: ComparisonRecord, lines: Sequence[ComparedFit], style: Style
) -> Iterator[dict[str, Cell]]:
    choices, verdicts = record.choices(), {s.name: record.verdicts(s) for s in record.series}
    for at, (model, fit, tests, pvalues, is_marked) in enumerate(lines):
        step, k, chosen = fit.fit.path[-1], fit.n_classes, choices | verdicts.get(model, {})
        row = {name: style.number(value, 1) for name, value in criteria(step, fit.nobs).items()}
        row |= {name: style.pvalue(p) for name, p in pvalues.items() if p is not None}
        row = {n: style.marked(c, chosen.get(n, ())[:2] == (model, k)) for n, c in row.items()}
        number = when(is_marked, style.choose("> ", "")) + str(k)
        number += when(not step.proper, _flag(style))
        row["model"] = named(model, not at or model != lines[at - 1].model)
        row["classes"] = Cell.of(number, {"": k}, is_marked and style.is_apa)
        row["llf"], row["n_params"] = style.number(step.loglik, 2), style.number(step.parameters, 0)
        if fit.schools is not None:
            row["types"] = style.number(len(fit.axes["type"]), 0)
        if step.starts:
            row["reached"] = style.number(step.reached, 0)
        if k > 1:
            row["entropy"] = style.number(step.entropy, 2, True)
            row["smallest"] = style.number(step.smallest_share, 3, True)
        if (test := tests.fit) is not None:
            row["df"] = style.number(test.df, 0)
            row |= {} if test.statistic is None else {"g2": style.number(test.statistic, 2)}
            row |= {} if test.p_value is None else {"g2_p": style.pvalue(test.p_value)}
        yield row


def _flag(style: Style) -> str:
    return style.choose("!", "†")


def has_collapsed_fit(record: ComparisonRecord) -> bool:
    return any(COLLAPSED in series.cautions for series in record.series)


def verdict(record: ComparisonRecord) -> Iterator[str]:
    """Say what each criterion and test chooses, and which fits they pass over."""
    yield from _choices(record) if record.choices() else ["No fit can be chosen."]
    for series in record.series:
        if floored := [str(k) for k, why in enumerate(series.cautions, 1) if why == COLLAPSED]:
            which = when(record.series[1:], f" of the model {series.name}")
            yield (
                f"Nothing may choose {in_words(floored)} classes{which}, where a class has almost "
                f"no spread{when(record.sample.paths is None, ' in some item')}, so that a "
                "variance is held at its floor."
            )


def _choices(record: ComparisonRecord) -> Iterator[str]:
    chosen = record.choices() | _tested(record)
    chosen.pop("rank_p", None)  # It answers another question: what makes the items independent.
    choosers: dict[tuple[str, int], list[str]] = {}
    for name in sorted(chosen, key=lambda name: name != "bic"):
        choosers.setdefault(chosen[name][:2], []).append(_NAMES[name])
    clauses = (
        f"{in_words(names)} {'choose' if names[1:] else 'chooses'} {classes(k)}"
        + when(record.series[1:], f" of the model {model}")
        for (model, k), names in choosers.items()
    )
    yield "; ".join(clauses) + "."
    if limited := in_words(_NAMES[name] for name, choice in chosen.items() if choice.at_limit):
        yield f"For {limited}, no larger model could be compared, so read the choice as 'at least'."


def _tested(record: ComparisonRecord) -> dict[str, Choice]:
    """Return the tests' choices in the model that BIC chooses."""
    model = record.choices()["bic"].model
    return record.verdicts(next(series for series in record.series if series.name == model))


def _differences(record: ComparisonRecord) -> str:
    """Explain why the criteria and the tests disagree, where they do."""
    chosen, text = record.choices(), ""
    if len({choice[:2] for choice in chosen.values()}) > 1:
        penalties = sorted(charges(record.sample.nobs).items(), key=lambda pair: pair[1])
        listed = ", ".join(f"{CRITERIA[n]} {penalty:.1f}" for n, penalty in penalties if n != "icl")
        overlap = ", and ICL adds to BIC a charge for classes that overlap"
        text = (
            f"The criteria differ because each charges its own price for a parameter ({listed}), "
            "so a weak class pays for itself under the cheaper ones alone"
            f"{when(chosen['icl'] != chosen['bic'], overlap)}. "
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
    if has_collapsed_fit(record):
        note += f" A fit marked {_flag(style)} has a variance at its floor, and is never chosen."
    if record.sample.fit.path[-1].assignment is None:
        note += " This stored table's ICL adds twice the entropy of the posteriors to BIC."
    note += when(record.sample.has_waves, " Its charge for overlap adds those of the waves.")
    if len(record.series) > 1 and record.sample.fit.model.specification.profile:
        note += " A model is named by its density, its variances and its covariances."
    rough = (
        " Under a survey design the likelihood is a pseudo-likelihood, so they are rough guides."
    )
    return note + when(record.sample.design, rough)


def _about_fit(record: ComparisonRecord, style: Style) -> str:
    note, g2 = "Smallest is the prevalence of the smallest class.", style.choose("G2", "G²")
    sample, series = record.sample, record.series[0]
    if starts := series.fits[-1].fit.path[-1].starts:
        random = counted(starts, "random start")
        note += f" Starts counts those of {random} that reached {best_reached(sample)}."
    if sample.axes:
        note += when(sample.has_waves, " That and the entropy are over all the waves.")
        note += when(sample.schools, " Types is the number of latent types in that fit.")
    if series.evidence[0].fit is not None:
        note += f" {g2} compares a model with the whole table of answers, in large samples."
        note += when(sample.design, " It has no p-value under a survey design.")
        pooled = when(not sample.design, ", and its p-value is from the F test that pools them")
        note += when(sample.imputations, f" It is the mean over the imputations{pooled}.")
    elif not (sample.fit.layout.measured or sample.axes):
        note += (
            f" {g2} is left out: it needs at least {ROWS_PER_CELL} cases for each cell of a table "
            "of all the answers, of a size that can be held."
        )
    return note


def vlmr_form(record: ComparisonRecord, cite: Callable[[str], str] | None = None) -> str:
    """Describe the form of the VLMR test. A paper can `cite` the source of Mplus's by its key."""
    if record.vlmr == "corrected":
        doubled = "(doubled degrees of freedom)"
        return f"with mixrank's correction for the search for the added class {doubled}"
    if record.sample.design is not None:
        return "with sandwich covariances, in mixrank's own extension to survey designs"
    source = f" {cite('vermunt2024')}" if cite else ""
    pooled = when(record.sample.imputations, ", applied to each imputation and pooled")
    return f"in the form that Mplus uses{source}{pooled}"


def _about_tests(record: ComparisonRecord, tests: Collection[str]) -> str:
    if record.most == 1:
        return ""
    note = (
        "A p-value tests one class fewer against that line's number, and a test chooses the first "
        f"number that it does not reject at {ALPHA:.0%}."
    )
    if not (axes := record.sample.axes):
        note += f" VLMR is the Vuong-Lo-Mendell-Rubin test {vlmr_form(record)}."
        note += when(record.vlmr == "mplus", " It tends to reject too often.")
    if record.sample.paths is not None:
        note += when(
            record.rank_pvalues,
            " Rank is mixrank's large-sample rank test, which asks whether so many classes make "
            "the waves independent without random effects.",
        )
    elif "rank_p" in tests:
        combined = " In this small sample it is combined with an approximate likelihood-ratio test."
        where = " within each wave" if "wave" in axes else when(axes, " in all the rows together")
        note += (
            " Rank is mixrank's large-sample rank test, which asks whether so many classes make "
            f"the items independent{where}.{when(record.has_ratio_test, combined)}"
        )
    if draws := [e.draws for series in record.series for e in series.evidence if e.draws]:
        note += (
            f" BLRT is the bootstrap likelihood-ratio test, from {span(draws)} samples: it stopped "
            "once its verdict was settled, and its least p-value is 1 / (1 + samples)."
        )
    return note
