"""Sizes past which data are refused or read otherwise. docs/data.md states them."""

MAX_LEVELS = 1_000
MAX_SCALE_POINTS = 12  # More values than this are no rating scale.
MIN_ROWS = 10
FEW_ROWS = 0.03  # To drop a larger share for missing answers takes a warning.
MAX_TOTAL_FREQUENCY = 2**53
MAX_MAGNITUDE = 1e100
MAX_OPTIONS = 100
MAX_OPTION_LISTS = 100_000
