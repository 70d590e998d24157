"""Lower bounds on the number of classes, which hold at any sample size, after any method."""
