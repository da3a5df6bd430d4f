"""What follows a marker: the average response and its place, and the change in a rhythm's power."""
