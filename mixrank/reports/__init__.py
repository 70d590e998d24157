"""Results in words, tables and figures, and one renderer for each format.

A report is built once, as the blocks of `document`. The modules `text`, `html`, `latex`, `word`
and `sheets` only set those blocks, and know nothing of statistics.
"""
