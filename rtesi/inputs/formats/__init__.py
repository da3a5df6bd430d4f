"""One reader for each family of recording formats."""
