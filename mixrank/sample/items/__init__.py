"""Which rows and columns are usable, each item's type, and its codes."""
