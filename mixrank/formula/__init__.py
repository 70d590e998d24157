"""A formula's text → the items that it names. Knows the columns' names, and nothing of the rows."""
