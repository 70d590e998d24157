"""What each column holds, what kind of item it is, and how its answers are coded."""
