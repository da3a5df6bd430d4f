"""How a seizure is told from the background, and where it is placed."""
