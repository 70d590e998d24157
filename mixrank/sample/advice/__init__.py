"""Signs that a column is not what the analysis takes it for."""
