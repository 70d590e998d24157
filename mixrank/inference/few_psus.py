"""How much of a coefficient's variance a sandwich over few PSUs sees, and how steadily.

A fit draws each PSU's total of the scores towards 0, the more so the more a coefficient rests on
that PSU. Suppose that the rows are independent. PSU g then has information H_g and its total u_g
has variance M_g, and the fit leaves û_g = u_g − H_g H⁻¹ Σ u. The sandwich of one coefficient is the
sum of squares of a vector with one entry a PSU, whose covariance Ω follows from that. So it sees
tr Ω of the true variance, with (tr Ω)² / tr Ω² degrees of freedom (Satterthwaite 1946; Bell and
McCaffrey 2002). Where all PSUs are alike, that is all of it, with the design's degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from mixrank.core.design_variance import centred_in_strata
from mixrank.core.rows import Array, Chunk, add_all, runs
from mixrank.inference.estimates import degrees_of_freedom
from mixrank.inference.first_step import FirstStep

MOST_PSUS = 1_000
# A sandwich sees none of the variance of an indicator of one PSU among many, and half for two PSUs.
LEAST_SEEN = 0.25
_MOST_ENTRIES = 20_000_000

RowInformation = Callable[[Chunk, Array], Array]
"""A function from rows and their masses to their (d, d) information."""


def allowance(
    first: FirstStep, information: RowInformation, contrasts: Array
) -> tuple[Array, Array]:
    """Return the share of its variance that is seen, and its df, for each of (n, d) `contrasts`."""
    count, size, design = *contrasts.shape, first.design
    psus = 0 if design is None or design.psu_rows is None else len(design.psu_rows)
    most = min(MOST_PSUS, _MOST_ENTRIES / size**2)
    if design is None or design.is_replicated or not 0 < psus <= most:
        return np.ones(count), np.full(count, degrees_of_freedom(design))
    by_psu = np.zeros((2, psus, size, size))
    for psu, sums in first.rows.total(partial(_by_psu, information=information)).items():
        by_psu[:, psu] = sums
    h, m = by_psu
    inverse, whole = np.linalg.pinv(h.sum(axis=0), hermitian=True), m.sum(axis=0)
    seen, df = np.empty(count), np.empty(count)
    for at, c in enumerate(contrasts @ inverse):
        drawn, shared = h @ c @ inverse, m @ c
        cross = (shared - drawn @ whole / 2) @ drawn.T
        omega = np.diag(shared @ c) - cross - cross.T
        omega = centred_in_strata(centred_in_strata(omega, design).T, design)
        seen[at] = np.trace(omega) / (c @ whole @ c + 1e-300)
        df[at] = np.trace(omega) ** 2 / (np.sum(omega**2) + 1e-300)
    return seen, df.clip(max=design.df)


def about_lone(names: str) -> str:
    """Warn of the coefficients that have less than `LEAST_SEEN`."""
    return (
        f"The effect of {names} rests on about one PSU, so it cannot be told from that PSU's own, "
        "and has no standard error. Merge rare answers, or leave the covariate out."
    )


def _by_psu(chunk: Chunk, information: RowInformation) -> dict[int, Array]:
    def sums(part: Chunk) -> Array:
        return np.array([information(part, m) for m in (part.masses(), part.squared_masses())])

    assert chunk.psu is not None
    return {
        int(chunk.psu[span.start]): add_all(sums(part) for part in chunk.take(span).slices(4_096))
        for span in runs(chunk.psu)
    }
