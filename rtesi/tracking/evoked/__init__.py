"""Averaging on stimuli: cutting epochs, summing them, and placing the response."""
