"""A paper's Method section, which says what was done for these results and nothing else.

A sentence cites a work by its key in `references.csv`, and the `Bibliography` keeps the keys. So
the references are exactly the works that were cited, whatever the user's own text may say.
"""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Iterator
from importlib import resources

from mixrank.checks.constants import ENOUGH_ROWS
from mixrank.checks.findings import Findings
from mixrank.core.options import LEVEL
from mixrank.inference.estimates import pivot, select
from mixrank.reports.classes import exhibits, group_exhibits, step_exhibits
from mixrank.reports.classes.constraints import constraints_in_words, likelihood_ratio_in_words
from mixrank.reports.classes.sections import about_starts
from mixrank.reports.count import bound_source, estimator
from mixrank.reports.data_sections import replicates_in_words, why_left_out
from mixrank.reports.document import APA, Reference
from mixrank.reports.model_table import vlmr_form
from mixrank.reports.paper import paths
from mixrank.reports.words import (
    COUNTS,
    classes,
    counted,
    in_words,
    joined,
    label,
    profile_in_words,
    sentences,
    when,
)
from mixrank.results.comparison import ComparisonRecord
from mixrank.results.count import FitRecord
from mixrank.results.records import ClassRecord, DesignRecord, SampleRecord

_NAMES_WIDTH = 400
_MODELS = {
    "group": ("a multiple-group model", "clogg1984"),
    "type": ("a multilevel model", "vermunt2003"),
    "wave": ("a first-order latent transition model", "collins1992"),
}


class Bibliography:
    """Cites works in APA style, and lists those that it has cited."""

    def __init__(self) -> None:
        text = (resources.files(__package__) / "references.csv").read_text(encoding="utf-8")
        self._works = {work["key"]: work for work in csv.DictReader(text.splitlines())}
        self._cited: set[str] = set()

    def cite(self, *keys: str) -> str:
        """Cite in parentheses, as "(Lo et al., 2001; Vuong, 1989)"."""
        self._cited.update(keys)
        return f"({'; '.join('{names}, {year}'.format_map(self._works[key]) for key in keys)})"

    def name(self, key: str, ending: str = "") -> str:
        """Cite within the sentence, as "Barnard and Rubin (1999)" or "Holm's (1979)"."""
        self._cited.add(key)
        work = self._works[key]
        return f"{work['names'].replace('&', 'and')}{ending} ({work['year']})"

    def references(self) -> list[Reference]:
        cited = (work for key, work in self._works.items() if key in self._cited)
        return [Reference(work["start"], work["italic"], work["end"]) for work in cited]


def paragraphs(
    count: FitRecord | None,
    models: ComparisonRecord | None,
    fit: ClassRecord | None,
    findings: Findings | None,
    works: Bibliography,
) -> Iterator[str]:
    """Yield the paragraphs. `findings` are given if the checks chose the reported number."""
    model = fit or (models.sample if models else None)
    sample = model or count
    assert sample is not None
    yield " ".join(_sample(sample, works, has_likelihood=model is not None))
    chosen = fit or (models.chosen if models else None)
    if chosen and chosen.paths:
        yield sentences(*paths.model(chosen, chosen.paths, works.cite))
    if model is not None:
        yield sentences(*_model(model, models if fit is None else None, works))
    if chosen and chosen.paths:
        yield sentences(*paths.choice(chosen, chosen.paths, works.cite))
    if fit is not None and fit.axes:
        yield " ".join(_structure(fit, works, bool((models and not models.sample.axes) or count)))
    if findings is not None and findings.rule in ("rank", "elbow", "profile"):
        yield " ".join(_rule(sample, works))
    if models is not None:
        yield " ".join(_comparison(models, works, with_rank_test=count is None))
    if count is not None:
        yield (
            "We estimated how many classes it would take to make the items independent, using "
            f"{estimator(count, works.name)} with a {LEVEL:.0%} lower confidence bound "
            f"{bound_source(count, works.name)}"
            f"{when(model is None, f', in mixrank {count.mixrank_version}')}."
        )
    if fit is not None:
        yield " ".join(_second_steps(fit, works))


def _sample(record: SampleRecord, works: Bibliography, has_likelihood: bool) -> Iterator[str]:
    if isinstance(record, ClassRecord) and record.paths is not None:
        yield from paths.sample(record, record.paths)
    else:
        yield from _answers(record, has_likelihood)
    if record.design is not None:
        yield from _design(record.design)
    if record.imputations is not None:
        yield (
            f"The results were pooled over {len(record.imputations.labels)} imputed data sets by "
            f"the rules of {works.name('rubin1987')}, with the degrees of freedom of "
            f"{works.name('barnard1999')}."
        ) + when(has_likelihood, " Log-likelihoods and information criteria are means over them.")


def _answers(record: SampleRecord, has_likelihood: bool) -> Iterator[str]:
    kinds = [f"{n:,} {kind}" for kind, n in Counter(c.kind for c in record.columns).items()]
    names = joined([record.titled(column.name) for column in record.columns], "; ", _NAMES_WIDTH)
    yield f"We analysed {in_words(kinds)} items ({names}) on N = {record.nobs:,} cases."
    yield from record.assumed
    if record.dropped:
        cases = counted(sum(record.dropped.values()), "case")
        yield f"We left out {cases} ({why_left_out(record)})."
    if record.has_missing and record.missing == "pairwise":
        yield (
            "Missing answers were handled by full-information maximum likelihood, which assumes "
            "that they are missing at random."
            if has_likelihood
            else "Each comparison of items used the cases that answered them."
        )
    if record.has_missing and record.missing == "category":
        yield "A missing answer counted as an answer of its own."


def _design(design: DesignRecord) -> Iterator[str]:
    weighting = design.weighting
    parts = in_words(
        [
            when(design.weights is not None, "sampling weights"),
            when(design.strata is not None, counted(design.n_strata, "stratum", "strata")),
            when(design.psu is not None, f"{design.n_psu or 0:,} primary sampling units"),
            replicates_in_words(weighting.replicates) if weighting.replicates else "",
        ]
    )
    yield f"The survey design had {parts}, and {design.df:,.0f} degrees of freedom."
    calibration = when(weighting.calibration is not None, "the calibration of the weights")
    if allowed := in_words([calibration, when(weighting.fpc, "the finite population")]):
        yield f"Standard errors allowed for {allowed}."


def _model(
    record: ClassRecord, models: ComparisonRecord | None, works: Bibliography
) -> Iterator[str]:
    """Describe one fit, or all the `models` if no fit has been chosen."""
    wanted, layout = record.fit.model.specification, record.fit.layout
    if record.paths is not None:
        kind = "class models"
    else:
        kind = "profile models" if wanted.profile else f"class models {works.cite('goodman1974')}"
    starts = (record if models is None else models.series[0].fits[-1]).fit.path[-1].starts
    also = when(starts, f", and from {counted(starts, 'seeded random start')} as well")
    yield (
        f"Latent {kind} were fitted by {when(record.is_pseudo, 'pseudo-')}maximum likelihood in "
        f"mixrank {record.mixrank_version}, with an accelerated EM algorithm "
        f"{works.cite('varadhan2008')} whose search involves no random numbers{also}."
    )
    yield from (f"In all, {text}" for text in about_starts(record) if models is None)
    if models is not None and len(models.series) > 1:
        return
    if wanted.profile is not None:
        words = profile_in_words(wanted.profile, wanted.traits)
        yield f"Within classes, the continuous items were {words}."
    if wanted.counts:
        yield f"Within classes, the count items were {COUNTS[wanted.count_family][0]}."
    if any(column.is_histogram for column in layout.columns):
        yield "Continuous items with no assumed distribution were counted in quantile bins."
    if wanted.ordinal:
        logits = "its adjacent-category logits"
        yield f"The classes differed on each ordered item by one shift of {logits}."
    if wanted.traits and wanted.profile is None:
        traits = counted(wanted.traits, "normal trait")
        yield f"The items also measured {traits} within the classes."
    names = record.layout_names()
    if links := [in_words([names[at] for at in link]) for link in wanted.links]:
        yield f"Links allowed for local dependence between {joined(links, '; ', _NAMES_WIDTH)}."
    if blocks := joined(record.block_names(), "; ", _NAMES_WIDTH):
        yield f"These blocks of columns were each fitted as one item: {blocks}."
    if record.fit.model.constraints:
        yield (
            "The reported classes, but no other model, were then fitted under constraints, which "
            f"can take a few seeded random starts too: {constraints_in_words(record)}."
        )
        yield likelihood_ratio_in_words(record, APA)
    yield when(record.paths is None, exhibits.assumption(record, "were"))
    if models is None and record.fit.has_std_errors:
        design = when(record.design, " under the survey design")
        yield f"Standard errors are large-sample sandwich estimates{design}."


def _structure(record: ClassRecord, works: Bibliography, is_counted_apart: bool) -> Iterator[str]:
    """Describe the model of the groups, the schools and the waves, of which a fit may have any."""
    for at, axis in enumerate(record.axes):
        (model, source), units = _MODELS[axis], group_exhibits.in_words(record, axis)
        subject = "It is also" if at else "The reported model is"
        yield f"{subject} {model} {works.cite(source)} of {units}."
    for what, part in (("types", record.schools), ("classes", record.waves)):
        if part is not None and part.counted:
            yield f"The number of {what} was the least that large-sample rank tests allowed."
    if record.invariance_models:
        over = when(len(record.axes) > 1, f" over the {record.free_axis}s")
        over += when(record.schools, ", in models without the types,")
        divided = when(record.design, ", all divided by their design effects")
        yield (
            f"Measurement invariance{over} was tested by likelihood-ratio tests of nested models, "
            f"and by a score test for each item{divided}."
        )
    if record.rows("transition_coefficient"):
        yield (
            "The first wave's class and the transitions were regressed on covariates by "
            f"multinomial logistic regression, in two steps {works.cite('bakk2018')}."
        )
    if is_counted_apart:
        units = in_words(f"{axis}s" for axis in record.axes)
        yield f"The number of classes was examined without the {units}."


def _rule(record: SampleRecord, works: Bibliography) -> Iterator[str]:
    yield (
        "The number of classes was chosen by a fixed rule. It takes the number that rank tests "
        "need, with a few dependent pairs of items linked, if that is at most one above the number "
        "that BIC chooses. Otherwise it takes the elbow, where the gain in log-likelihood falls "
        "most steeply."
    )
    if any(column.kind == "continuous" for column in record.columns):
        yield (
            "Where profile models fit the continuous items better than histograms, the best of "
            f"them by ICL {works.cite('biernacki2000')} decides, unless a single class beats it or "
            "the tests and BIC agree."
        )
    if record.nobs > ENOUGH_ROWS:
        yield f"The rule scales its criteria to a sample of {ENOUGH_ROWS:,} cases."


def _comparison(
    record: ComparisonRecord, works: Bibliography, with_rank_test: bool
) -> Iterator[str]:
    names, cite = [label(series.name) for series in record.series], works.cite
    which = f"the models {in_words(names)}, each" if names[1:] else "models"
    if names[1:] and record.sample.paths is not None:
        which = f"{len(names)} sets of random effects, each"
    yield (
        f"We compared {which} with 1 to {classes(record.most)} by AIC {cite('akaike1974')}, BIC "
        f"{cite('schwarz1978')}, the sample-size adjusted BIC {cite('sclove1987')}, CAIC "
        f"{cite('bozdogan1987')}, AWE {cite('masyn2013')} and ICL {cite('biernacki2000')}."
    )
    made, tests = {name for series in record.series for name in record.tested(series)}, []
    if "vlmr_p" in made:
        form = vlmr_form(record, cite)
        tests.append(f"the Vuong–Lo–Mendell–Rubin test {cite('lo2001', 'vuong1989')} {form}")
    if "blrt_p" in made:
        tests.append(
            f"the parametric bootstrap likelihood-ratio test {cite('mclachlan1987')} with up to "
            f"{record.bootstrap:,} samples (seed {record.seed})"
        )
    if "rank_p" in made and with_rank_test:
        tests.append(
            f"a large-sample test of the rank of the {'waves' if record.sample.paths else 'items'}'"
            f" cross-moments {cite('robin2000')}"
            + when(record.has_ratio_test, " combined with an approximate likelihood-ratio test")
        )
    if tests:
        yield f"Each number of classes was tested by {in_words(tests)}."


def _second_steps(record: ClassRecord, works: Bibliography) -> Iterator[str]:
    if (regression := record.regression) is not None:
        tests = record.term_tests("coefficient")
        terms = [step_exhibits.term_title(record, test.item, APA) for test in tests]
        how = (
            f"in two steps {works.cite('bakk2018')}, so that the covariates did not shape the "
            "classes"
            if regression.joint is None
            else f"in one step with the classes {works.cite('dayton1988')}"
        )
        yield (
            f"Class membership was regressed on {in_words(map(label, terms)) or 'the covariates'} "
            f"by multinomial logistic regression, estimated {how}."
        )
        if items := [label(record.titled(name)) for name in pivot(record.rows("direct"), "item")]:
            yield f"Covariates also had direct effects on {in_words(items)}, alike in every class."
    if names := in_words(label(record.titled(t.item)) for t in select(record.tests, "outcome")):
        adjusted = step_exhibits.adjusted_for(record, APA)
        holm = works.name("holm1979", "'s")
        yield (
            f"The classes{when(record.has_waves, ' at the last wave')} were compared on {names} by "
            f"the BCH method {works.cite('bolck2004')}"
            f"{when(adjusted, f', with linear adjustment for {adjusted}')}. Overall differences "
            f"were tested by score tests, and pairwise tests had {holm} correction."
        )
    for name, family in record.outcome_families.items():
        yield (
            f"Each class had its own {step_exhibits.MODELS[family]} regression of "
            f"{label(record.titled(name))}, by the BCH method {works.cite('bolck2004')} with modal "
            "assignment."
        )
    if regression is not None or names or record.outcome_families:
        yield "Cases that lacked a covariate or an outcome were left out of its analysis."
