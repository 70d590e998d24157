"""What follows from a fit: its uncertainty, its residuals, covariates and outcomes."""
