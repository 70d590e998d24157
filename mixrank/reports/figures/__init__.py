"""Figures: what each one shows, as plain values, and how matplotlib draws it.

`count` and `classes` compute the values, in the forms of `shapes`. The R package draws the same
values with its own graphics, so only `draw` and `canvas` import matplotlib.
"""
