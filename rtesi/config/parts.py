"""What several sections of the settings have in common."""

from typing import Annotated, Any

from rtesi.core.typed import Section, doc

Band = tuple[float, float]
_MOST_MARKERS = 32  # Each is shown for a second in turn, and has its own .stc files.


def check_band(band: Band) -> None:
    if not 0 < band[0] < band[1] < float("inf"):
        raise ValueError(f"a band is [low, high] in Hz with 0 < low < high, not {list(band)}")


def check_class(entry: Any, what: str) -> None:
    if not isinstance(entry, type) and not (isinstance(entry, str) and all(entry.partition(":"))):
        raise ValueError(f'{what} is "module:Class", or in Python a class, not {entry!r}')


class OnMarkers(Section, frozen=True):
    markers: Annotated[
        tuple[str | int, ...],
        doc("Marker texts or trigger codes to cut trials about. rtesi's own are `trigger`, and unarmed `dry_trigger`."),
    ] = ()

    def __post_init__(self) -> None:
        if len(self.markers) > _MOST_MARKERS or not all(text.strip() for text in self.texts):
            raise ValueError(f"markers are at most {_MOST_MARKERS} texts, none of them empty")

    @property
    def texts(self) -> list[str]:
        return list(dict.fromkeys(map(str, self.markers)))
