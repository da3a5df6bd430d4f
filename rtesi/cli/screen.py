"""Whether a window can be opened here."""

import os
import sys
from importlib.util import find_spec


def _has_screen() -> bool:
    return sys.platform != "linux" or any(
        os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    )


def use_offscreen_if_need_be() -> None:
    if not _has_screen():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"


def why_no_display() -> str | None:
    if not (find_spec("PySide6") and find_spec("pyqtgraph")):
        return "Qt is not installed (pip install '.[display]' in rtesi's folder)"
    return None if _has_screen() else "there is no screen (DISPLAY is not set)"
