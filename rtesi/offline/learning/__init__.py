"""`rtesi learn`: from one patient's judged events to a file for the detector."""
