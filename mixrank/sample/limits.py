"""Sizes past which data are refused. docs/data.md states them."""

MAX_LEVELS = 1_000
MIN_ROWS = 10
MAX_TOTAL_FREQUENCY = 2**53
MAX_MAGNITUDE = 1e100
MAX_OPTIONS = 100
MAX_OPTION_LISTS = 100_000
