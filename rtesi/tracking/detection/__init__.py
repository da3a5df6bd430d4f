"""Telling a seizure from all else: fixed derivations, their features, and a fitted scorer."""
