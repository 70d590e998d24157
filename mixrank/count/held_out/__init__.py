"""A finite-sample lower bound on the number of classes, from e-values on held-out rows."""
