"""Typed definitions of everything rtesi publishes or stores."""
