"""Files, text tables and the terminal."""
