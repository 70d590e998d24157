"""The latent class model: what the classes are, and who is in them."""
