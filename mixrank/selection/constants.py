"""The numbers of the checks."""

# Their cost is bounded by these.
MOST_ROWS = 5_000
MOST_ITEMS = 60
MOST_CLASSES = 16
LARGEST_BLOCK = 4
# Of EM, and the gain in log-likelihood at which it stops.
CYCLES, TRAIT_CYCLES, TOLERANCE = 25, 12, 0.05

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

# The link search. Of pairs whose statistics differ by less than TIE, the more correlated is first.
ROUNDS = 5
TIE = 0.05
APART = 1.2  # The ratio of scores at which some pairs stand apart from the rest.
# Pairs are linked together with the clearest if they have these shares of its gain and its score.
ABOUT_AS_CLEAR = 1 / 3, 1 / 2
# Further links gain at most so many times the last one's gain.
LATER_GAINS = 6
# The rough score at which two items of one block are tried with a link of their own.
COMPLETING_Z = 2
# One class can replace a pair, or a larger block, that has this share of its dependence there.
IN_ONE_CLASS = 0.6, 0.4
# By so many standard deviations of χ² it must lead a pair with a binary item, another, or a block.
CLASS_LEADS = 1.5, -1.0, -2.0

# The verdict, in Vuong's z. Below AHEAD_Z the traits are also held against BIC's classes, and
# above HOPELESS_Z no further trait is tried.
AHEAD_Z, HOPELESS_Z = -0.5, 8
# A rough score beyond this is dependence that the blocks have left.
LEFT_Z = 4
# A weak trait counts if it lowers the deviance by this for each parameter.
WEAK_TRAIT_PRICE = 3

# Gradations. A class shows one beyond GRADED_Z, and the fit gains at most GRADED_GAINS times the
# scores' χ². A trait with more than LOCAL_SHARE in one pair, or in the blocks, is no gradation.
GRADED_Z, GRADED_GAINS, LOCAL_SHARE = 2.0, 3, 0.7
