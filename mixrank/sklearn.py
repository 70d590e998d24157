"""`fit_classes` as a scikit-learn estimator, for pipelines and searches (the extra `sklearn`)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    DensityMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from mixrank.api.fit_classes import fit_classes
from mixrank.api.results import record_of
from mixrank.core.rows import Array
from mixrank.engine.posterior import Posterior

__all__ = ["LatentClasses"]


class LatentClasses(ClassNamePrefixFeaturesOutMixin, TransformerMixin, DensityMixin, BaseEstimator):
    """Latent classes of all the columns of X, which may hold text, categories and missing values.

    The classes count from 0, as in scikit-learn, so class 0 here is class 1 of ``results_``. A row
    with no answer gets the classes' shares as its probabilities.

    Parameters
    ----------
    n_classes : int, optional
        By default it is the recommended number.
    formula : str, optional
        The items, as in ``"a + C(b) + Count(c)"``. An array's columns are ``x0``, ``x1``, ...
    links, traits, density, variances, covariances, ratings, counts, starts, na_values
        As for `fit_classes`.

    Attributes
    ----------
    results_ : ClassResults
        The fit, with its tables, standard errors and summary.
    n_classes_ : int
        The number of classes that was fitted.

    Examples
    --------
    >>> import mixrank
    >>> from mixrank.sklearn import LatentClasses
    >>> data = mixrank.simulate.paper_design(1).sample(300, seed=1)
    >>> LatentClasses(2).fit(data).predict_proba(data).shape
    (300, 2)
    """

    def __init__(
        self,
        n_classes: int | None = None,
        *,
        formula: str | None = None,
        links: Any = None,
        traits: int = 0,
        density: str | None = None,
        variances: str | None = None,
        covariances: str | None = None,
        ratings: str | None = None,
        counts: str | None = None,
        starts: int = 0,
        na_values: Any = None,
    ) -> None:
        self.n_classes, self.formula, self.links, self.traits = n_classes, formula, links, traits
        self.density, self.variances, self.covariances = density, variances, covariances
        self.ratings, self.counts, self.starts, self.na_values = ratings, counts, starts, na_values

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _frame(self, X: Any, reset: bool = False) -> pd.DataFrame:
        """Check X as scikit-learn does, and keep the types of a frame's columns."""
        if not reset:
            check_is_fitted(self)
        least = 2 if reset else 1
        limits = {"ensure_min_samples": least, "ensure_min_features": least}
        is_frame = isinstance(X, pd.DataFrame)
        checks = {"skip_check_array": is_frame, "dtype": None, "ensure_all_finite": "allow-nan"}
        X = validate_data(self, X, reset=reset, **checks, **limits)
        names = getattr(self, "feature_names_in_", [f"x{at}" for at in range(X.shape[1])])
        return (X if is_frame else pd.DataFrame(X).infer_objects()).set_axis(names, axis=1)

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> LatentClasses:
        """Fit the classes, with any `sample_weight` as sampling weights. `y` is ignored."""
        frame, options = self._frame(X, reset=True), self.get_params()
        items = options.pop("formula") or [*frame.columns]
        if sample_weight is not None:
            options["weights"] = name = max(frame.columns, key=len) + " weight"
            frame = frame.assign(**{name: np.asarray(sample_weight)})
        self.results_ = fit_classes(items, frame, **options)
        self.n_classes_ = self._n_features_out = self.results_.n_classes
        return self

    def predict_proba(self, X: Any) -> Array:
        """Return the (rows, classes) posterior probabilities."""
        frame = self._frame(X)
        return (
            self.results_.predict_proba(frame).fillna(self.results_.shares["estimate"]).to_numpy()
        )

    def transform(self, X: Any) -> Any:
        """Return what `predict_proba` does, as features for a later step."""
        return self.predict_proba(X)

    def predict(self, X: Any) -> Array:
        """Return each row's likeliest class, from 0."""
        return self.predict_proba(X).argmax(axis=1)

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        """Fit the classes, and return each row's likeliest."""
        return self.fit(X, y, sample_weight).predict(X)

    def score_samples(self, X: Any) -> Array:
        """Return the log-likelihood of each row's answers. That of a histogram is of its bins."""
        frame, record = self._frame(X), record_of(self.results_)
        model, codebook = record.fit.model, record.codebook
        bins = model.layout.bins(codebook.encode([frame[name] for name in codebook.sources]))
        return Posterior.of(model, np.array(record.fit.parameters), model.read(bins)).logliks

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean of `score_samples`, which a search maximises."""
        return float(np.average(self.score_samples(X), weights=sample_weight))
