"""The numbers of the checks."""

# Their cost is bounded by these.
MOST_ROWS = 5_000
MOST_ITEMS = 60
MOST_CLASSES = 16
MOST_TRAITS = 8
LARGEST_BLOCK = 4

# An item is cut into so many cells at most, each with at least so many respondents.
ORDERED_CELLS = 7
NOMINAL_CELLS = 9
FEWEST_IN_A_CELL = 5

# The chance of naming any pair in large samples where none is dependent; the likelihood ratio
# must then agree at its own level.
PAIR_LEVEL = 0.01
CONFIRMING_LEVEL = 0.05
# A part of a model with d parameters must lower the deviance by d + this × √(2d).
STANDARD_DEVIATIONS = 2.5
CRITICAL_Z = 1.96
# In log-likelihood a row. A true trait's curves may differ this much from the logistic ones.
LEAST_LEAD = 0.003
# Blocks of three or more that take in more than this share of the items look like traits.
NEARLY_ALL = 0.75
