"""The user's frame, part by part → answers and design columns."""
