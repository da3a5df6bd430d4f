"""Where samples come from: LSL streams and recordings."""
