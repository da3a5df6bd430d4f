"""Work on files: analysing, localizing, preparing and simulating."""
