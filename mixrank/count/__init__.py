"""The estimators: each turns moments into a decision on the number of classes."""
