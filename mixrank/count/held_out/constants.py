"""Every choice of the held-out bound that is a number. None bears on its validity."""

SEED = 0
TRAINING_SHARE = 1 / 3
# A large sample needs less averaging, and its cost is bounded by thinning.
DIVISIONS, FEW_DIVISIONS, FEW_FROM_ROWS = 12, 4, 5_000
# In a small sample, an e-value in this range gets further divisions.
DOUBTFUL, MOST_DIVISIONS = (2, 100), 36
MOST_VARIATES = 19

TOTAL_FEATURES, MOST_DEGREES = 80, 12
CANDIDATE_SPLITS = 6
CROSSED_VARIATES = 3
# The ridge is min(RIDGE_ROWS / n, 1/2) for n training rows, times one of these in each division.
RIDGE_ROWS, RIDGE_MULTIPLES = 200, (0.5, 4.0, 16.0)

RADII = (0.7, 1.2, 2.0, 3.0, 4.5)  # Multiples of the root mean square length of the variates.
# Shares of the best stake in training. None passes `MOST_STAKED` of the one that could lose all.
STAKES, MOST_STAKED = (0.55, 0.3, 0.95), 0.95
