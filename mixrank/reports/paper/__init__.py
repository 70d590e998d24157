"""A whole analysis as a paper: its Method, its outline with the Results, and its files."""
