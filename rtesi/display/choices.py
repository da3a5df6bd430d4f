"""How this user likes EEG shown, remembered from one window to the next. No Qt here."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec
from platformdirs import user_config_path

from rtesi.drawing.traces import SENSITIVITIES_UV_MM
from rtesi.system.files import replacing

CHOICES_VERSION = 1
# What each choice may be, and what that is called.
OPTIONS: dict[str, dict[Any, str]] = {
    "montage": {"longitudinal": "Longitudinal", "transverse": "Transverse", "average": "Average", "source": "Sources"},
    "sensitivity_uv_mm": {0: "Auto"} | {size: f"{size} µV/mm" for size in SENSITIVITIES_UV_MM},
    "page_s": {seconds: f"{seconds} s" for seconds in (2, 5, 10, 15, 20, 30)},
    "low_hz": {hz: f"{hz:g} Hz" for hz in (0.1, 0.3, 0.5, 1.0, 1.6, 3.0, 5.0)},
    "high_hz": {hz: f"{hz} Hz" for hz in (15, 35, 50, 70)} | {0: "Off"},
    "trend_s": {0: "All", 600: "10 min"} | {3600 * hours: f"{hours} h" for hours in (1, 2, 4, 8, 12, 24)},
}
LONGEST_PAGE_S = max(OPTIONS["page_s"])


class Choices(msgspec.Struct, frozen=True):
    montage: str = "longitudinal"
    sensitivity_uv_mm: int = 0
    page_s: int = 10
    low_hz: float = 1.0
    high_hz: int = 70
    trend_s: int = 0
    format_version: int = CHOICES_VERSION


def _path() -> Path:
    return user_config_path("rtesi") / "display.json"


def load_choices() -> Choices:
    """A damaged file, or a choice that this release does not offer, gives the default: a bed must still be shown."""
    try:
        stored = msgspec.json.decode(_path().read_bytes(), type=Choices)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError):
        return Choices()
    return Choices(**{name: value for name in OPTIONS if (value := getattr(stored, name)) in OPTIONS[name]})


def save_choices(choices: Choices) -> None:
    with suppress(OSError):  # On a read-only home they last as long as the window.
        _path().parent.mkdir(parents=True, exist_ok=True)
        with replacing(_path()) as file:
            file.write(msgspec.json.encode(choices))
