"""Every choice of the default method that is a number.

None of them bears on the level, only on power and on cost.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """How many features a side gets, and on how many splits."""

    scores: int
    degree: int
    """Of the powers of the first score."""
    crossed: int
    """How many leading scores are multiplied with each other."""
    splits: int


# Features of a column.
BINS = 61  # A prime, so that no bin edge is a fraction that a rank could equal exactly.
RARE_ROWS = 5
MAX_FEATURES = 32
TOTAL_FEATURES = 3_000  # Of all columns, in their covariance matrix.

# Features of a side. Each stage is a pass whose cost grows as the features to the fourth.
STAGES = (Stage(6, 4, 2, 16), Stage(11, 6, 3, 6), Stage(18, 3, 4, 3), Stage(MAX_FEATURES, 2, 3, 2))
SELF_AGREEMENT = 0.5
"""The share of a feature's own variance that counts as agreement. It decides where the side shows
none, so that smooth features then come first."""
FREQUENT_LEAN = 0.1
CHANCE_DEVIATIONS = 3

# Pairs.
ALL_PAIRS = 6
PAIRS_PER_RANK = 4
PROMISING_SCORE = 1.0

# Shares of the level, by how many features a test uses beyond the rank. The fewer, the more power,
# provided that they include the next direction: likely for one column's polynomials, less so for
# scores that were learnt. A test needs only a small share when its evidence is strong.
ALL = 2 * MAX_FEATURES
PAIR_SHARE, LINEAR_SHARE, PRODUCT_SHARE = 0.1, 0.75, 0.15
PAIR_SPARES = {1: 0.75, 2: 0.1, 4: 0.05, ALL: 0.1}
LINEAR_SPARES = {1: 0.1, 2: 0.3, 3: 0.3, 4: 0.2, ALL: 0.1}
PRODUCT_SPARES = {1: 0.3, 2: 0.4, 4: 0.3}
LARGEST_PVALUE = 0.99
