"""Ongoing rhythms: where they peak, how they flow, and what they couple."""
