"""Sizes past which a formula is refused. docs/formulas.md states them."""

MAX_FORMULA_LENGTH = 100_000
MAX_NESTING = 32
MAX_SELECTIONS = 1_000
MAX_EXPANDED_TERMS = 200_000
MAX_COLUMNS = 1_000
MAX_MATCHING_SECONDS = 2.0
