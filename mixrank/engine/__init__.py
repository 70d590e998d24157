"""Every latent class model is item families and a structure, fitted by one driver."""
