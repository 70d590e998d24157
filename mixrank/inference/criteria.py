"""The information criteria of a fit. Smaller is better."""

from __future__ import annotations

import math

from mixrank.inference.fit import Step


def charges(nobs: float) -> dict[str, float]:
    """Return each criterion's penalty for a parameter. AWE is in Masyn's (2013) form."""
    log = math.log(nobs)
    return {
        "aic": 2.0,
        "bic": log,
        "abic": math.log((nobs + 2) / 24),
        "caic": log + 1,
        "awe": 2 * log + 3,
        "icl": log,
    }


def criteria(step: Step, nobs: float) -> dict[str, float]:
    found = {name: each * step.parameters - 2 * step.loglik for name, each in charges(nobs).items()}
    # Biernacki, Celeux and Govaert (2000). A fit stored before format 3 kept only the entropy.
    entropy = (1 - step.entropy) * nobs * math.log(step.classes)
    found["icl"] += 2 * (entropy if step.assignment is None else step.assignment)
    return found
