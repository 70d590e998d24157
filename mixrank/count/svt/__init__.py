"""Kwon and Mbakop's singular-value estimator, and the confidence statements of their theorem."""
