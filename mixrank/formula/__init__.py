"""From a formula's text to the items and covariates that it names. It knows no rows."""
