"""Commands that write files which the project ships."""
