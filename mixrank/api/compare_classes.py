"""Which model? Each number of classes fitted once, with every criterion and test."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

from mixrank.api.class_arguments import ModelArguments, checked_starts, specification
from mixrank.api.comparison_results import ClassComparison
from mixrank.api.estimate import recommended
from mixrank.api.fit_classes import as_model_takes, completed
from mixrank.api.fit_trajectories import PathModels
from mixrank.api.fit_transitions import WaveArguments, WaveModels
from mixrank.api.hierarchies import GroupArguments, fit_grouped, specification_in, wave_arguments
from mixrank.api.keywords import takes
from mixrank.api.results import FittedClasses, record_of
from mixrank.core.keywords import Keywords, declared
from mixrank.core.options import check_whole
from mixrank.core.sample import Sample
from mixrank.core.workers import Workers, progress
from mixrank.count.calibrated.estimator import pvalues_up_to
from mixrank.engine.specification import Specification
from mixrank.errors import MixRankError, keyword, warned
from mixrank.files.r_session import in_python
from mixrank.formula.syntax import split_covariates
from mixrank.formula.terms import Resolved, is_several, resolve
from mixrank.inference import bootstrap as resampling
from mixrank.inference.enumeration import Evidence, fit_each
from mixrank.inference.fit import MAX_CLASSES, ClassFit, Tabulated, fit_classes
from mixrank.inference.grouping import first_kept
from mixrank.inference.vlmr import VlmrForm
from mixrank.reports.classes.cautions import about_one_item, fitted_record
from mixrank.reports.words import in_words
from mixrank.results.comparison import COLLAPSED, ComparisonRecord, Series, caution
from mixrank.results.parameters import specification as specification_of
from mixrank.results.records import ClassRecord
from mixrank.sample.build import Prepared, Selection, code, select
from mixrank.sample.frames import frame_of
from mixrank.sample.keywords import DataKeywords

NO_COVARIATES = (
    "The number of classes is chosen without covariates. Leave them out of the formula, and pass "
    "them to regress with the fit that you choose."
)

_USUAL_MOST = 6
_PAIRED = "traits", "ratings", "density", "variances", "covariances", "counts"


@dataclass(frozen=True)
class TableOptions(Keywords):
    """The keywords of `compare_classes` that say which fits and tests its table has."""

    max_classes: int | None = declared(int, "its largest number of classes (default: 6 or so)")
    bootstrap: int = declared(int, "add the bootstrap test, with up to N samples", 0)
    seed: int = declared(int, "the same seed gives the same samples", 0)
    n_jobs: int = declared(int, "processes (default: every core)", -1)
    starts: int = declared(int, "random starts to run besides the search", 0)
    vlmr: VlmrForm = declared(get_args(VlmrForm), "the form of the VLMR test", "corrected")

    def __post_init__(self) -> None:
        super().__post_init__()
        most, draws, jobs = self.max_classes, self.bootstrap, self.n_jobs
        vars(self).update(
            max_classes=None if most is None else check_whole("max_classes", most, 1, MAX_CLASSES),
            seed=check_whole("seed", self.seed, 0),
            starts=checked_starts(self.starts),
            bootstrap=check_whole("bootstrap", draws, 0 if draws == 0 else resampling.FEWEST_DRAWS),
            n_jobs=-1 if jobs == -1 else check_whole("n_jobs", jobs, 1),
        )

    def most(self, classes: int) -> int:
        """Return the table's largest number of classes, which by default is past so many."""
        return self.max_classes or min(max(classes + 1, _USUAL_MOST), MAX_CLASSES)


@takes(TableOptions, ModelArguments, GroupArguments, WaveArguments, DataKeywords)
def compare_classes(
    formula: str | Sequence[Any] | FittedClasses,
    data: Any,
    max_classes: int | None = None,
    bootstrap: int = 0,
    **keywords: Any,
) -> ClassComparison:
    """Fit 1 to `max_classes` latent classes, with their criteria and tests, and recommend one.

    Parameters
    ----------
    formula, data
        As for `estimate`, or the waves of `fit_transitions`. A list of columns is one wave, so
        write one item a wave as ``[["y1"], ["y2"], ["y3"]]``. In place of the formula, any fit
        gives the table of its own model and design, with any random effects that it left open.
        That takes only the keywords from `max_classes` to `vlmr`.
    max_classes : int, optional
        From 1 to 50. By default it is 6, or one more than is recommended.
    bootstrap : int
        The most samples for each bootstrap likelihood-ratio test, such as 199; 0 for no such test.
        After 19 samples, a test stops once the rest would change its verdict at 5% with a chance
        below 0.001. If b of its n samples reach the data's statistic, its p-value is
        (1 + b) / (1 + n). A survey design is refused.
    seed : int
        The seed of those samples. The same seed gives the same table.
    n_jobs : int
        The processes that draw them, if that is slow; -1 for every core.
    starts : int
        Random starts for each fit, as in `fit_classes`.
    vlmr : {"corrected", "mplus"}
        The form of the Vuong–Lo–Mendell–Rubin test. Mplus's rejects a true number of classes too
        often. The corrected one allows for the search for the added class. Its p-value is at least
        that of Wolfe's approximation, whose statistic is divided by Kish's design effect.
    links, traits, density, variances, covariances, min_sd, ratings, counts
        As for `fit_classes` with a number of classes. Lists in `traits`, `density`, `variances`,
        `covariances`, `ratings` and `counts` give several models, by pairing their entries as
        tidyLPA does. With none of these, continuous items have the recommended fit's model in
        every row.
    groups, free, within, n_types
        As for `fit_classes`. By default the rank tests give each fit its number of types.
    id, time, paired, equal_transitions
        As for `fit_transitions`. With groups, schools or waves, there is no G², VLMR or bootstrap
        test.
    freq, weights, strata, psu, missing, na_values, subset
        As for `MixRank`.
    replicates, replicate_method, fay, replicate_scale, calibration, fpc, imputations
        As for `MixRank`.

    Returns
    -------
    ClassComparison

    Examples
    --------
    >>> import mixrank
    >>> data = mixrank.datasets.load("lsat7")
    >>> table = mixrank.compare_classes("Q1 + Q2 + Q3 + Q4 + Q5", data, 3, freq="count")
    >>> table
    <ClassComparison: 1 to 3 classes (nobs=1,000); 3 recommended; see .summary()>
    """
    options = TableOptions.among(keywords | {"max_classes": max_classes, "bootstrap": bootstrap})
    if isinstance(formula, FittedClasses):
        _check_stands_for_formula(fit := record_of(formula), options, keywords)
        if fit.paths is not None:
            return ClassComparison(_of_paths(fit, data, options))
        keywords = (wave_arguments if fit.has_waves else specification_in)(fit, data)
        formula = keywords["formula"]
    models, grouped = _models(keywords), GroupArguments.among(keywords)
    data, rows = in_python(data, DataKeywords.among(keywords))
    has_waves = WaveArguments.among(keywords) != WaveArguments() or _is_wide(formula, data)
    if options.bootstrap and (has_waves or grouped.columns):
        raise MixRankError(
            "With groups, schools or waves there is no bootstrap test. Leave out "
            f"{keyword('bootstrap')}, or make the table of one wave without the groups and schools."
        )
    if has_waves:
        keywords |= {**vars(rows), **vars(models[0])}
        waves = WaveModels.of(formula, data, keywords, options.starts)
        return ClassComparison(_of_waves(waves, models, options))
    if split_covariates(formula)[1] is not None:
        raise MixRankError(NO_COVARIATES)
    grouped.check_column(data)
    selection = select(
        formula, data, grouped.completed(rows), grouped.groups, within=grouped.within
    )
    prepared, warnings = code(selection)
    warned(warnings)
    recommends = not any(given.traits or given.links is not None for given in models)
    return ClassComparison(tabled(prepared, models, options, recommends, grouped, selection))


def _is_wide(formula: Any, data: Any) -> bool:
    """Tell a list of waves from one of columns. A wave in text must have several items."""
    if not is_several(formula) or isinstance(formula, Iterator):
        return False
    names = frame_of(data).names
    kinds = str, list, tuple, Resolved
    waves = [wave for wave in formula if isinstance(wave, kinds) and str(wave) not in names]
    if not 1 < len(waves) == len(formula):
        return False
    return all(resolve(wave, names, ()) for wave in waves if isinstance(wave, str))


def _check_stands_for_formula(
    fit: ClassRecord, options: TableOptions, keywords: Mapping[str, Any]
) -> None:
    if (fit.paths and options.bootstrap) or keywords.keys() - TableOptions.declarations():
        raise MixRankError(
            "A fit brings its own model and design, and one of trajectories or regressions has no "
            f"bootstrap test. Give it with the data alone, and perhaps {keyword('max_classes')}."
        )
    if fit.fit.model.constraints:
        raise MixRankError(
            "Constraints name the classes of one fit, so they cannot hold in a table. Pass a fit "
            f"without {keyword('constraints')}."
        )


def _of_waves(
    waves: WaveModels, models: Sequence[ModelArguments], options: TableOptions
) -> ComparisonRecord:
    """Fit the table of some waves. The rank tests recommend a number where they can."""
    every, read = [replace(waves, given=given) for given in models], waves.read
    recommends = not (waves.are_apart or any(given.traits for given in models))
    count = max(map(first_kept, waves.pvalues)) if recommends else 1
    series, warnings = _of_hierarchies(
        every, lambda own, k: own.fitted([k])[0], options.most(count)
    )
    notes, ranks = (*warned(warnings), *read.prepared.notes), tuple(waves.pvalues[0])
    record = ComparisonRecord(series, None, ranks, False, options.vlmr, 0, options.seed, notes)
    if not recommends or count > record.most or caution(best := record.best(count)):
        return record
    chosen = next(
        own for own, one in zip(every, series, strict=True) if any(fit is best for fit in one.fits)
    )
    return replace(record, recommended=chosen.fitted([])[0])


def _of_hierarchies(
    models: Sequence[Any], fitted: Callable[[Any, int], ClassRecord], most: int
) -> tuple[tuple[Series, ...], list[str]]:
    """Fit some models with groups, schools or waves, up to so many classes. Also give warnings."""
    series, ends = [], []
    for model in models:
        fits = []
        for count in progress(range(1, most + 1), most, "numbers of classes"):
            try:
                fits.append(fitted(model, count))
            except MixRankError as error:
                if count <= 2:
                    raise
                ends.append(f"The table ends at {count - 1} classes. One more is refused: {error}")
                break
        series.append(Series((*fits,), (Evidence(None, None, None, 0),) * len(fits)))
    return (*series,), [*dict.fromkeys(ends), *_warnings(series, 0)]


def _of_paths(fit: ClassRecord, data: Any, options: TableOptions) -> ComparisonRecord:
    """Fit the table of the model of some trajectories or regressions."""
    assert fit.paths is not None
    data, rows = in_python(data, DataKeywords.among(specification_of(fit)))
    models = PathModels.of(fit.paths, data, rows, options.starts)
    best = models.best(None, options.max_classes)[0]
    most, series = options.most(best.n_classes), []
    for each in models.models.values():
        fits, evidence = fit_each(each, min(most, each.most_classes), None, options.vlmr)
        series.append(Series(tuple(models.record(one)[0] for one in fits), tuple(evidence)))
    ranks = models.sample.rank_pvalues(most - 1) if "none" in models.models else ()
    notes = *warned([*_warnings(series, most)]), *models.sample.prepared.notes
    return ComparisonRecord((*series,), best, ranks, False, options.vlmr, 0, options.seed, notes)


def tabled(
    prepared: Prepared,
    models: Sequence[ModelArguments],
    options: TableOptions,
    recommends: bool,
    grouped: GroupArguments = GroupArguments(),  # noqa: B008
    selection: Selection | None = None,
) -> ComparisonRecord:
    """Fit the table, and if asked the recommended model, which need not be in it."""
    prepared = as_model_takes(prepared, models[0])
    draws, workers = options.bootstrap, Workers(options.n_jobs)
    tests = resampling.Bootstrap(draws, options.seed, workers) if draws else None
    if tests is not None:
        resampling.check_possible(prepared.sample)
    # Every model is checked against the items before any is fitted.
    every = [specification(prepared.sample, given) for given in models]
    found, count, wanted = None, 1, None
    if recommends:
        found, counted = recommended(prepared)
        count = found.n_components
        if len(models) == 1:
            wanted = completed(prepared.sample, models[0], count, found)
            if grouped.free is not None and not grouped.can_free(prepared.sample, wanted):
                wanted = every[0]
            every = [replace(wanted, links={})]
    most, distinct = options.most(count), [m for at, m in enumerate(every) if m not in every[:at]]

    def in_groups(model: Specification, classes: int) -> ClassRecord:
        assert selection is not None
        given = grouped if classes > 1 else replace(grouped, n_types=None)
        fit, grouping, said = fit_grouped(
            selection, prepared, given, model, classes, None, options.starts
        )
        return fitted_record(prepared, fit, None, said, grouping)[0]

    if grouped.columns:
        series, warnings = _of_hierarchies(distinct, in_groups, most)
    else:
        with workers:
            series = tuple(_series(prepared, m, most, tests, options) for m in distinct)
        warnings = [*_warnings(series, most)]
    notes = [*warned(warnings), *prepared.notes, *_notes(series, prepared.sample)]
    ranks, by_ratio = pvalues_up_to(prepared.sample, most - 1)
    settings = by_ratio, options.vlmr, draws, options.seed
    record = ComparisonRecord((*series,), None, (*map(float, ranks),), *settings, (*notes,))
    if found is None or (wanted is None and count > record.most):
        return record
    if wanted is not None and (wanted.links or count > record.most):
        if grouped.columns:
            best = in_groups(wanted, count)
        else:
            fit = fit_classes(prepared.sample, count, wanted, starts=options.starts)
            best = fitted_record(prepared, fit, None)[0]
    else:
        best = record.best(count)
    best = replace(best, counted=True, findings=found).with_notes(*counted)
    return record if caution(best) == COLLAPSED else replace(record, recommended=best)


def _series(
    prepared: Prepared,
    wanted: Specification,
    most: int,
    tests: resampling.Bootstrap | None,
    options: TableOptions,
) -> Series:
    rows = Tabulated.of(prepared.sample, wanted, options.starts)
    fits, evidence = fit_each(rows, min(most, rows.most_classes), tests, options.vlmr)
    records = (fitted_record(prepared, fit, None)[0] for fit in fits)
    return Series(tuple(records), tuple(evidence))


def _models(keywords: Mapping[str, Any]) -> list[ModelArguments]:
    """Pair the entries of the keywords that may be lists, which gives one model for each."""
    given = {name: keywords[name] for name in _PAIRED if name in keywords}
    lists = {name: [*value] if is_several(value) else [value] for name, value in given.items()}
    count = max([1, *map(len, lists.values())])
    if uneven := [name for name, values in lists.items() if len(values) not in (1, count)]:
        raise MixRankError(
            f"The lists are paired entry by entry, but {uneven[0]} has {len(lists[uneven[0]])} and "
            f"another has {count}. Give each one entry, or one for every model."
        )
    entries = (
        {name: values[at % len(values)] for name, values in lists.items()} for at in range(count)
    )
    models = [ModelArguments.among({**keywords, **entry}) for entry in entries]
    if len({each.profile is None for each in models}) > 1:
        raise MixRankError(
            "A histogram's likelihood is that of its bins, so it cannot stand in one table with a "
            "normal or t density. Make a table for each."
        )
    return models


def _warnings(every: Sequence[Series], most: int) -> Iterator[str]:
    """Warn of the table as a whole. It is meant to have too many classes, so its fits do not."""
    if (fitted := len(every[0].fits)) < most:
        yield f"There are only {fitted} distinct patterns of answers, so the table ends there."
    for series in every:
        if slow := _rows_where(series, every, lambda fit: not fit.path[-1].converged):
            yield (
                f"With {slow}, the fit has not converged, so its log-likelihood is a little low. "
                "That is usual with more classes than the data show."
            )
        if vague := _rows_where(series, every, lambda fit: not fit.identified):
            yield (
                f"These items cannot identify {vague}, so no criterion chooses those. Fit fewer "
                "classes, or add items."
            )
        if floored := _rows_where(series, every, lambda fit: not fit.path[-1].proper):
            remedy = (
                f" Their own notes name the items. Use {keyword('density', 'histogram')}, which "
                "suits tied values, or leave those items out."
            )
            yield (
                f"With {floored}, a variance is held at its floor, so no criterion chooses those "
                f"fits.{'' if series.fits[0].paths else remedy}"
            )


def _notes(every: Sequence[Series], sample: Sample) -> Iterator[str]:
    for series in every:
        if bands := _rows_where(series, every, lambda fit: any(about_one_item(fit, sample))):
            yield (
                f"With {bands}, the classes are little more than ranges of one item, which that "
                "fit's own notes name."
            )
    if any(bins.is_histogram for bins in every[0].fits[0].fit.layout.columns):
        yield (
            "Continuous items have histograms, and count by their bins. For latent profile models, "
            f"pass {keyword('density', 'normal')} or 't', with {keyword('variances')} and "
            f"{keyword('covariances')}."
        )


def _rows_where(series: Series, every: Sequence[Series], holds: Callable[[ClassFit], bool]) -> str:
    """Name the fits of which something holds, as in "4 and 5 classes"; "" if there are none."""
    numbers = [str(record.n_classes) for record in series.fits if holds(record.fit)]
    model = f" of the model {series.name}" if len(every) > 1 else ""
    return f"{in_words(numbers)} classes{model}" if numbers else ""
