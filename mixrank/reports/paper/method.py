"""A paper's method section. It says what was done for these results, and nothing else."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from mixrank.checks.constants import ENOUGH_ROWS
from mixrank.checks.findings import Findings
from mixrank.core.options import LEVEL
from mixrank.reports import recommendation, wording
from mixrank.reports.classes import exhibits, step_exhibits
from mixrank.reports.classes.record import ClassRecord
from mixrank.reports.classes.sections import about_starts
from mixrank.reports.comparison.record import ComparisonRecord
from mixrank.reports.comparison.sections import vlmr_form
from mixrank.reports.data_sections import replicates_in_words, why_left_out
from mixrank.reports.document import APA
from mixrank.reports.paper import groups
from mixrank.reports.record import FitRecord, SampleRecord
from mixrank.reports.words import classes as counted_classes
from mixrank.reports.words import counted, in_words, joined, label, profile_in_words

_NAMES_WIDTH = 400


def paragraphs(
    count: FitRecord | None,
    models: ComparisonRecord | None,
    classes: ClassRecord | None,
    found: Findings | None,
) -> Iterator[str]:
    fit = classes or (models and models.sample) or None
    sample = fit or count
    assert sample is not None
    yield " ".join(_sample(sample, fit is not None))
    if fit is not None:
        yield " ".join(_model(fit, models if classes is None else None))
    if classes is not None and classes.grouping is not None:
        apart = [f"The number of classes was examined without the {classes.grouping.kind}."]
        yield " ".join([*groups.method(classes, classes.grouping), *apart * bool(count or models)])
    if found is not None and found.rule in ("rank", "elbow", "profile"):
        yield " ".join(_rule(sample))
    if models is not None:
        yield " ".join(_comparison(models, count is None))
    if count is not None:
        yield _count(count, fit is None).replace(wording.PAPER, "Kwon and Mbakop (2021)")
    if classes is not None and (steps := [*_second_steps(classes)]):
        yield " ".join(steps)


def _rule(record: SampleRecord) -> Iterator[str]:
    yield recommendation.RULE
    if any(column.kind == "continuous" for column in record.columns):
        yield recommendation.RULE_FOR_MEASUREMENTS
    if record.nobs > ENOUGH_ROWS:
        yield f"The rule scales its criteria to a sample of {ENOUGH_ROWS:,} cases."


def _count(record: FitRecord, with_version: bool) -> str:
    return (
        "We estimated how many classes it would take to make the items independent, using "
        f"{wording.estimator(record)} with a {LEVEL:.0%} lower confidence bound "
        f"{wording.bound_source(record)}"
        + f", in mixrank {record.mixrank_version}" * with_version
        + "."
    )


def _sample(record: SampleRecord, has_likelihood: bool) -> Iterator[str]:
    kinds = [f"{n:,} {kind}" for kind, n in Counter(c.kind for c in record.columns).items()]
    names = joined([record.titled(column.name) for column in record.columns], "; ", _NAMES_WIDTH)
    yield f"We analysed {in_words(kinds)} items ({names}) on N = {record.nobs:,} cases."
    yield from record.assumed
    if record.dropped:
        reasons = why_left_out(record)
        yield f"We left out {counted(sum(record.dropped.values()), 'case')} ({reasons})."
    if record.has_gaps and record.missing == "pairwise":
        yield (
            "Missing answers were handled by full-information maximum likelihood, which assumes "
            "that they are missing at random."
            if has_likelihood
            else "Each comparison of items used the cases that answered them."
        )
    if record.has_gaps and record.missing == "category":
        yield "A missing answer counted as an answer of its own."
    if (design := record.design) is not None:
        parts = ["sampling weights"] * (design.weights is not None)
        parts += [counted(design.n_strata, "stratum", "strata")] * (design.strata is not None)
        parts += [f"{design.n_psu or 0:,} primary sampling units"] * (design.psu is not None)
        if (replicates := design.weighting.replicates) is not None:
            parts.append(replicates_in_words(replicates))
        yield f"The survey design had {in_words(parts)}, and {design.df:,.0f} degrees of freedom."
        allowed = ["the calibration of the weights"] * (design.weighting.calibration is not None)
        if allowed := allowed + ["the finite population"] * bool(design.weighting.fpc):
            yield f"Standard errors allowed for {in_words(allowed)}."
    if record.imputations is not None:
        yield (
            f"The results were pooled over {len(record.imputations.labels)} imputed data sets by "
            "the rules of Rubin (1987), with the degrees of freedom of Barnard and Rubin (1999)."
            + " Log-likelihoods and information criteria are means over them."
            * has_likelihood
        )


def _model(record: ClassRecord, models: ComparisonRecord | None) -> Iterator[str]:
    """Of one fit, or of the `models` if no fit has been chosen."""
    wanted, layout = record.fit.model.specification, record.fit.layout
    kind = "Latent profile models" if layout.measured else "Latent class models (Goodman, 1974)"
    likelihood = "pseudo-maximum likelihood" if record.is_pseudo else "maximum likelihood"
    starts = (record if models is None else models.series[0].fits[-1]).fit.path[-1].starts
    yield (
        f"{kind} were fitted by {likelihood} in mixrank {record.mixrank_version}, with an "
        "accelerated EM algorithm (Varadhan & Roland, 2008) whose search involves no random "
        "numbers"
        + f", and from {counted(starts, 'seeded random start')} as well" * bool(starts)
        + "."
    )
    yield from (f"In all, {text}" for text in about_starts(record) if models is None)
    if models is not None and len(models.series) > 1:
        return
    if wanted.profile is not None:
        words = profile_in_words(wanted.profile, wanted.traits)
        yield f"Within classes, the continuous items were {words}."
    if any(margin.edges is not None and not margin.scale for margin in layout.margins):
        yield "Continuous items with no assumed distribution were counted in quantile bins."
    if wanted.ordinal:
        yield (
            "The classes differed on each ordered item by one shift of its "
            "adjacent-category logits."
        )
    if wanted.traits and wanted.profile is None:
        yield (
            f"The items also measured {counted(wanted.traits, 'normal trait')} within the classes."
        )
    names = record.layout_names()
    if links := [in_words([names[at] for at in link]) for link in wanted.links]:
        yield f"Links allowed for local dependence between {joined(links, '; ', _NAMES_WIDTH)}."
    if blocks := record.block_names():
        yield (
            "These blocks of columns were each fitted as one item: "
            f"{joined(blocks, '; ', _NAMES_WIDTH)}."
        )
    yield exhibits.assumption(record).replace(" are assumed", " were assumed")
    if models is None and record.fit.has_std_errors:
        design = " under the survey design" * (record.design is not None)
        yield f"Standard errors are large-sample sandwich estimates{design}."


def _comparison(record: ComparisonRecord, ranks: bool) -> Iterator[str]:
    names = [label(series.name) for series in record.series]
    which = f"the models {in_words(names)}, each" if names[1:] else "models"
    yield (
        f"We compared {which} with 1 to {counted_classes(record.most)} by AIC (Akaike, 1974), BIC "
        "(Schwarz, 1978), the sample-size adjusted BIC (Sclove, 1987), CAIC (Bozdogan, 1987), AWE "
        "(Masyn, 2013) and ICL (Biernacki et al., 2000)."
    )
    made = {name for series in record.series for name in record.tested(series)}
    made -= set() if ranks else {"rank_p"}
    tests = {
        "vlmr_p": "the Vuong–Lo–Mendell–Rubin test (Lo et al., 2001; Vuong, 1989) "
        + vlmr_form(record, " (Vermunt, 2024)"),
        "blrt_p": "the parametric bootstrap likelihood-ratio test (McLachlan, 1987) with up to "
        f"{record.bootstrap:,} samples (seed {record.seed})",
        "rank_p": "a large-sample test of the rank of the items' cross-moments (Robin & "
        "Smith, 2000)"
        + " combined with an approximate likelihood-ratio test"
        * record.has_ratio_test,
    }
    if made:
        yield (
            "Each number of classes was tested by "
            f"{in_words([t for n, t in tests.items() if n in made])}."
        )


def _second_steps(record: ClassRecord) -> Iterator[str]:
    if (found := record.regression) is not None:
        terms = [
            label(step_exhibits.term_title(record, test.name, APA)) for test in found.term_tests
        ]
        how = (
            "in two steps (Bakk & Kuha, 2018), so that the covariates did not shape the classes"
            if found.joint is None
            else "in one step with the classes (Dayton & Macready, 1988)"
        )
        yield (
            f"Class membership was regressed on {in_words(terms or ['the covariates'])} by "
            f"multinomial logistic regression, estimated {how}."
        )
        if found.joint is not None and found.joint.direct:
            items = dict.fromkeys(label(record.titled(each.item)) for each in found.joint.direct)
            yield (
                f"Covariates also had direct effects on {in_words([*items])}, alike in every class."
            )
    if record.outcomes:
        names = in_words([label(record.titled(outcome.name)) for outcome in record.outcomes])
        terms = [step_exhibits.adjusted_for(record, APA)]
        yield (
            f"The classes were compared on {names} by the BCH method (Bolck et al., 2004)"
            + f", with linear adjustment for {terms[0]}" * bool(terms[0])
            + ". Overall differences were tested by score tests, and pairwise tests had Holm's "
            "(1979) correction."
        )
    if found is not None or record.outcomes:
        yield "Cases that lacked a covariate or an outcome were left out of its analysis."
