"""What the BIDS sidecars of a recording add to it: channel types, bad channels, positions and seizures."""

import re
from dataclasses import replace
from pathlib import Path

from rtesi.core.errors import InputError
from rtesi.core.signals import Source
from rtesi.sensors.labels import bare
from rtesi.system.text import Table

_LEVELS = 4  # From a session's `eeg` folder up to the dataset's root.


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def sidecars(path: Path, ending: str) -> list[Path]:
    """Those that apply to a recording, best first: the nearest, and of those the most specific."""
    own = path.with_name(f"{Path(path.name.removesuffix('.gz')).stem.removesuffix('_eeg')}_{ending}")
    found, entities = [own] if own.is_file() else [], _entities(path)
    for folder in path.absolute().parents[:_LEVELS] if "sub" in entities else ():
        fitting = [
            other
            for other in sorted(folder.glob(f"*{ending}"))
            if re.fullmatch(rf"([a-z]+-[^_]+_)*{re.escape(ending)}", other.name)
            if all(key == "space" or entities.get(key) == value for key, value in _entities(other).items())
        ]
        found += sorted(fitting, key=lambda other: -len(_entities(other).keys() - {"space"}))
        if not re.fullmatch(r"[im]?e?eg|(ses|sub)-.+", folder.name):
            break
    return found


def marked_seizures(path: Path, duration_s: float) -> list[tuple[float, float]]:
    """The onset and end of each, from the recording's SzCORE events."""
    if not (tables := sidecars(path, "events.tsv")):
        raise InputError(
            f"{path.name} has no events: X_eeg.edf needs an X_events.tsv beside it. If it has no seizure, give that "
            "one row whose eventType is bckg."
        )
    table, spans_s = Table(tables[0]), []
    (_, heads), *rows = list(table.rows()) or [(0, [])]
    if not {"onset", "duration", "eventtype"} <= set(map(str.lower, heads)):
        raise InputError(f"{table.path} is not a SzCORE table. Give it the columns onset, duration and eventType.")
    for line, cells in rows:
        row = dict(zip(map(str.lower, heads), cells, strict=False))
        if row.get("eventtype", "sz").lower().startswith(("sz", "seiz")):
            onset_s, length_s = table.numbers([row.get("onset", ""), row.get("duration", "")])
            if onset_s is None or length_s is None or not (0 <= onset_s < duration_s and length_s > 0):
                raise InputError(
                    f"{table.path}, line {line}: that is no stretch of the recording's {duration_s:.0f} s. Give a "
                    "seizure's onset and duration in seconds."
                )
            spans_s.append((onset_s, min(onset_s + length_s, duration_s)))
    return sorted(spans_s)


def with_sidecars(source: Source, path: Path) -> Source:
    positions = next(iter(sidecars(path, "electrodes.tsv")), None)
    source = replace(source, positions_file=str(positions)) if positions else source
    if not (tables := sidecars(path, "channels.tsv")):
        return source
    heads, *rows = [cells for _, cells in Table(tables[0]).rows()] or [[]]
    records = [dict(zip(map(str.lower, heads), row, strict=False)) for row in rows]
    by_name = {bare(record.get("name", "")): record for record in records}
    matched = [by_name.get(bare(label), {}) for label in source.labels]
    if not any(matched) and len(records) == len(matched):
        matched = records  # BIDS lists channels in the file's order.
    types = (
        "bad" if record.get("status", "").lower() == "bad" else record.get("type", "n/a").replace("n/a", "") or kind
        for record, kind in zip(matched, source.types, strict=True)
    )
    return replace(
        source, types=tuple("bad" if old == "bad" else new for old, new in zip(source.types, types, strict=True))
    )
