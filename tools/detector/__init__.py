"""Fitting the seizure scorer, and scoring it with people left out."""
