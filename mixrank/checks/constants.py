"""The numbers of the checks."""

# Their cost is bounded by these.
MOST_ROWS = 5_000
MOST_ITEMS = 60
MOST_CLASSES = 16
LARGEST_BLOCK = 4
# EM has so many cycles, and stops at this gain in log-likelihood.
CYCLES, TOLERANCE = 25, 0.05

# An item is cut into so many cells at most, each with at least so many respondents.
ORDERED_CELLS = 7
NOMINAL_CELLS = 9
FEWEST_IN_A_CELL = 5
# An item is examined if it is related to another at this level, corrected for the items.
RELATED_LEVEL = 0.05

# This is the chance of naming a pair in large samples where none is dependent. The likelihood
# ratio must then agree at its own level.
PAIR_LEVEL = 0.01
CONFIRMING_LEVEL = 0.05
# What is more than chance: a part of a model with d parameters must lower the deviance by
# d + this × √(2d), and a valley must be so many standard errors deep.
STANDARD_DEVIATIONS = 2.5
# Blocks of three or more that take in more than this share of the items look like traits.
NEARLY_ALL = 0.75

# The link search.
ROUNDS = 5
APART = 1.2  # At this ratio of scores, some pairs stand apart from the rest.
# Pairs are linked together with the clearest if they have these shares of its gain and its score.
ABOUT_AS_CLEAR = 1 / 3, 1 / 2
# Further links gain at most so many times the last one's gain.
LATER_GAINS = 6
# At this rough score, two items of one block are tried with a link of their own.
COMPLETING_Z = 2
# One class can replace a pair, or a larger block, that has this share of its dependence there.
IN_ONE_CLASS = 0.6, 0.4
# By so many standard deviations of χ² it must lead a pair with a binary item, another, or a block.
CLASS_LEADS = 1.5, -1.0, -2.0

# The rule. It takes so many items to tell classes from anything else.
FEWEST_ITEMS = 3
# The rank tests' number stands if it is at most so far above BIC's.
MARGIN = 1
# BIC and ICL are scaled to a sample of at most this size, so that more rows add no detail.
ENOUGH_ROWS = 1_000
# Factors are tried as the covariances of so many measurements or more.
FEWEST_FOR_FACTORS, MOST_FACTORS = 6, 4
# A profile model's classes are no narrower than this share of an item's standard deviation.
MIN_SD = 0.05
# The density in a valley, and in a mere dip, is below this share of that on either side.
VALLEY, DIP = 0.5, 0.9

# At most so many imputations are checked, since each costs as much as a sample.
MOST_IMPUTATIONS = 5
