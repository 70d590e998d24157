"""The default method: sequential tests of the rank of the covariance between two sides."""
