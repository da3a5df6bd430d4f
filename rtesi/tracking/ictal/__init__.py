"""A seizure under way: its alarm, origin, spread and pictures."""
