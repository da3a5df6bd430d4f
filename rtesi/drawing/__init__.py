"""Pictures and words that the display and the report share."""
