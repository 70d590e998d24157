"""Every choice of the default method that is a number.

The large-sample level does not depend on them. `python -m benchmarks.constants` measures what those
of the rank tests are worth; docs/accuracy.md has the table.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    """The size of one pass: the linear features (`scores`) of a side, and the number of splits."""

    scores: int
    splits: int
    degree: int = 2
    """The first score's powers go up to this degree."""
    crossed: int = 3
    """So many leading scores are multiplied with each other."""


# Features. A stage is a pass whose cost grows as the fourth power of its features.
BINS = 61  # A prime, so that no bin edge is a fraction that a rank could equal exactly.
MAX_FEATURES = 32
STAGES = (
    Stage(6, 16, degree=4, crossed=2),
    Stage(11, 6, degree=6),
    Stage(18, 3),
    Stage(MAX_FEATURES, 2),
)
SELF_AGREEMENT = 0.5  # The share of a feature's own variance that counts as agreement.
CHANCE_DEVIATIONS = 3  # A rough feature that agrees with its side by more gets full weight.
TESTED_PAIRS = 6  # For each rank.

# Memory.
TOTAL_FEATURES = 3_000  # Of all columns, in their covariance matrix.
MAX_PRODUCTS = 51**2  # Of the two sides' features, the constant included.

# Time. Past so many distinct rows, the fourth moments come from about so many.
THINNED_FROM, FOURTH_ROWS = 40_000, 6_000

# The influence of a few rows: see columns.py and rank_test.py.
RARE_ROWS = 5
HANDFUL = 3
ROW_INFLUENCE = 2.0
ROOT_DIVISOR = 15
WEIGHT_CAP = 0.25

# Each split is tested with so many features beyond the rank. The fewer, the more power, provided
# that they include the next direction. That is likely for one column's polynomials, so a pair
# spends most of its level on the fewest; it is less likely for learnt scores.
SPARES = (1, 2, 3, 2 * MAX_FEATURES)
PAIR_FIRST_SHARE, SPLIT_FIRST_SHARE = 0.75, 0.1
# The families' shares of the level. A test needs only a small one when its evidence is strong.
PAIR_SHARE, PRODUCT_SHARE = 0.1, 0.15

# The likelihood-ratio test: see likelihood_ratio.py.
RATIO_ROWS, RATIO_ITEMS, RATIO_CONTRASTS, RATIO_CLASSES = 2_000, 6, 60, 6
ORDERED_CELLS, MOST_CELLS, KEPT_CONTRASTS = 3, 6, 0.8
PRIOR_ROWS = 1.0
ROWS_PER_TRY = 100  # With the prior, it does bear on the level of small samples.
RATIO_SHARE = 0.75
SETTLED = 1e-3  # A p-value that the rank tests reach alone needs no fits.
