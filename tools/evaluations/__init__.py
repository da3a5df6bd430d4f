"""Accuracy on real recordings and on simulations with a known answer."""
