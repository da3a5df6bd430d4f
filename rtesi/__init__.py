"""Real-time EEG source imaging.

The names here are the whole public interface; every module below is private. Each is imported when first used,
so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtesi.core.errors import InputError
from rtesi.version import __version__

if TYPE_CHECKING:
    from rtesi.anatomy.model_file import load_model
    from rtesi.api.live import live
    from rtesi.api.modes import mode_basis
    from rtesi.api.rhythms import connectivity, phase_flow, surrogate_threshold
    from rtesi.api.streaming import Pipeline
    from rtesi.messages.decoding import decode
    from rtesi.messages.finding import Finding
    from rtesi.offline.localize import localize, source_estimate
    from rtesi.offline.operator import inverse_operator
    from rtesi.offline.prepare import prepare, save_model
    from rtesi.outputs.folder import read_summary
    from rtesi.service.control import control
    from rtesi.stimulation.rule import Rule
    from rtesi.tracking.tracker import Tracker

_HOMES = {
    "anatomy.model_file": ("load_model",),
    "api.live": ("live",),
    "api.modes": ("mode_basis",),
    "api.rhythms": ("connectivity", "phase_flow", "surrogate_threshold"),
    "api.streaming": ("Pipeline",),
    "messages.decoding": ("decode",),
    "messages.finding": ("Finding",),
    "offline.localize": ("localize", "source_estimate"),
    "offline.operator": ("inverse_operator",),
    "offline.prepare": ("prepare", "save_model"),
    "outputs.folder": ("read_summary",),
    "service.control": ("control",),
    "stimulation.rule": ("Rule",),
    "tracking.tracker": ("Tracker",),
}

__all__ = [
    "Finding", "InputError", "Pipeline", "Rule", "Tracker", "__version__", "connectivity", "control", "decode",
    "inverse_operator", "live", "load_model", "localize", "mode_basis", "phase_flow", "prepare", "read_summary",
    "save_model", "source_estimate", "surrogate_threshold",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"rtesi.{home}"), name)
    raise AttributeError(f"module 'rtesi' has no attribute {name!r}")
