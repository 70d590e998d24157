"""The keywords of the front functions, and what to write in place of other programs' keywords.

A front function takes whole sets of keywords, such as those of the data, through `takes`. The
translations are from poLCA, tidyLPA, Mplus and StepMix.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import wraps
from inspect import Parameter, signature

from mixrank.core.keywords import Keywords
from mixrank.errors import Arguments, MixRankError, Result, explains_failures

_ESTIMATES = (
    "This function estimates the number of classes. To fit a given number, use fit_classes with "
    "n_classes."
)
_OF_A_NUMBER = {
    "fit_classes": "Use n_classes, or compare_classes with max_classes for a range.",
    **dict.fromkeys(["fit_transitions", "fit_trajectories", "fit_regressions"], "Use n_classes."),
    "compare_classes": "Use max_classes: every number from 1 to that is fitted.",
}
_NUMBERS = ("nclass", "n_profiles", "n_components", "classes", "n_classes", "ng", "k")
_REMEDIES = {
    ("nrep", "n_init", "nstart", "n_starts", "starts"): (
        "Use starts in fit_classes or compare_classes, for so many random starts besides the "
        "search, which needs none."
    ),
    ("random_state",): (
        "Leave it out: a fit is the same every time, with starts too. Only the bootstrap of "
        "compare_classes takes a seed."
    ),
    ("na.rm", "na_rm"): (
        'Rows with missing answers are kept by default. Use missing="drop" to drop them.'
    ),
    ("maxiter", "max_iter", "tol", "abs_tol", "rel_tol"): (
        "Leave it out: a fit runs until it converges, and warns if it does not."
    ),
    ("probs.start", "probs_start", "init_params"): (
        "Give fit_classes an earlier fit as start, or put the classes in order with rename."
    ),
    ("graphs",): "Leave it out, and call plot on the result.",
    ("verbose", "progress_bar"): "Leave it out, and call summary on the result.",
    ("calc.se", "calc_se"): "Leave it out: standard errors are always computed.",
    ("models",): (
        'Use variances and covariances in fit_classes or compare_classes, as in variances="equal", '
        'covariances="zero" for model 1.'
    ),
    ("measurement",): (
        "Leave it out: each item's type is read from its column, and C(x), O(x) or N(x) in the "
        'formula sets it. For normal items, give fit_classes density="normal".'
    ),
    ("structural", "n_steps", "correction", "assignment", "auxiliary", "covariates"): (
        "Fit the classes first, and then call regress for covariates or outcome for outcomes."
    ),
    ("sample_weight", "weight"): "Use weights for sampling weights, or freq for counts.",
    ("cluster",): "Use psu.",
    ("stratification",): "Use strata.",
    ("constraints",): (
        "Constraints name the classes of one number, so give them to fit_classes, which tests them "
        "against the free model. Its BIC can be compared with those of compare_classes."
    ),
    ("subject",): "Use id.",
    ("nwg",): 'Use covariances="varying", for random effects whose covariances differ by class.',
    ("mixture", "fixed"): "Put terms that differ by class in the formula, and others in shared.",
    ("classmb", "concomitant"): "Fit the classes first, and then call regress with one_step=True.",
    ("knownclass",): "Use groups in fit_classes.",
}
_BY_KEYWORD = {name: remedy for names, remedy in _REMEDIES.items() for name in names}


class ForeignKeywordError(MixRankError, TypeError):
    """Another program's keyword was given. Like any unknown keyword, it is a TypeError too."""


def refuse_foreign(function: str, unknown: Iterable[str]) -> None:
    """Translate all the `unknown` keywords at once, so that a script is mended in one go."""
    remedies = _BY_KEYWORD | dict.fromkeys(_NUMBERS, _OF_A_NUMBER.get(function, _ESTIMATES))
    if lines := [
        f"{name}= is not taken here. {remedies[name]}" for name in unknown if name in remedies
    ]:
        raise ForeignKeywordError("\n".join(lines))


def takes(
    *sets: type[Keywords],
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Make a front function, whose ``**keywords`` are those of these sets.

    Its signature lists them all, for `help` and for completion in a notebook. Any other keyword is
    refused, unless the function calls them ``**options`` and checks the rest itself.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        written = signature(function)
        *named, rest = written.parameters.values()
        named += [
            Parameter(name, Parameter.KEYWORD_ONLY, default=declaration.default)
            for keywords in sets
            for name, declaration in keywords.declarations().items()
            if name not in written.parameters
        ]
        shown = written.replace(parameters=[*named, rest] if rest.name == "options" else named)

        @explains_failures
        @wraps(function)
        def front(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            unknown = [name for name in keywords if name not in shown.parameters]
            refuse_foreign(function.__name__, unknown)
            if unknown and rest.name != "options":
                raise TypeError(
                    f"{function.__qualname__}() got an unexpected keyword argument {unknown[0]!r}"
                )
            return function(*arguments, **keywords)

        vars(front)["__signature__"] = shown
        return front

    return decorate
