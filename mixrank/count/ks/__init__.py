"""Kasahara and Shimotsu's estimators, from two-way tables."""
