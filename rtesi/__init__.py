"""Real-time EEG source imaging."""

from rtesi.version import __version__

__all__ = ["__version__"]
