"""Whether a count can be believed: dependent items, continuous traits and gradations."""
