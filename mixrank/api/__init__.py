"""The front functions, and the results that they return."""
