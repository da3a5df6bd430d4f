"""What the BIDS sidecars of a recording add to it: channels, positions, events and seizures."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rtesi.anatomy.template import template
from rtesi.core.errors import InputError
from rtesi.core.markers import respelt
from rtesi.core.signals import Marker, Source
from rtesi.inputs.formats.base import Recording
from rtesi.sensors.channels import MIN_ELECTRODES, count_known, spellings
from rtesi.sensors.labels import bare, is_unnamed, parse_label
from rtesi.sensors.scalp import is_per_area
from rtesi.system.text import Table, read_text

_LEVELS = 4  # From a session's `eeg` folder up to the dataset's root.
_MOST_NAMED = 8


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


def add_sidecars(recording: Recording, path: Path) -> None:
    source, notes = recording.source, recording.warnings
    if positions := sidecars(path, "electrodes.tsv"):
        source = replace(source, positions_file=str(positions[0]))
    if re.search(r"_ieeg\.", path.name):  # Unless channels.tsv says otherwise. Readers call all that they find EEG.
        source = replace(source, types=tuple("ieeg" if kind in ("", "eeg") else kind for kind in source.types))
    for table in sidecars(path, "channels.tsv")[:1]:
        source = _with_channels(source, _records(table), table.name, notes)
    for facts in sidecars(path, "eeg.json")[:1]:
        stated = re.search(r'"SamplingFrequency"\s*:\s*"?(\d+(\.\d+)?)', read_text(facts))
        if stated and abs(float(stated[1]) - source.rate_hz) > 0.01 * source.rate_hz:
            notes.append(f"{facts.name} gives {stated[1]} Hz, but the recording's own {source.rate_hz:g} Hz was used.")
    for table in sidecars(path, "events.tsv")[:1]:
        recording.sidecar_markers = _events(table, notes)
    recording.source = source


def _records(path: Path) -> list[dict[str, str]]:
    """A table's rows by their heads, without the cells that are blank."""
    heads, *rows = [cells for _, cells in Table(path).rows()] or [[]]
    pairs = (zip(map(str.lower, heads), row, strict=False) for row in rows)
    return [{head: cell for head, cell in row if cell not in ("", "n/a")} for row in pairs]


def _with_channels(source: Source, records: list[dict[str, str]], name: str, notes: list[str]) -> Source:
    standard, labels = template().electrodes_mm, source.labels
    names, known = [record.get("name", "") for record in records], spellings(standard)
    own, listed = ([parse_label(text, known) or bare(text) for text in texts] for texts in (labels, names))
    by_key = dict(zip(listed, records, strict=True))
    matched = records if own == listed else [by_key.get(key, {}) for key in own]  # A name may come twice.
    if len(records) == len(labels) and sum(map(bool, matched)) < len(labels) / 2:
        matched = records  # BIDS lists channels in the file's order.
        is_nameless = source.montage is None and sum(map(is_unnamed, labels)) > len(labels) / 2
        if is_nameless or count_known(names, standard) > max(MIN_ELECTRODES - 1, 2 * count_known(labels, standard)):
            notes.append(f"The channels were named by {name}, in its order.")
            labels, own, source = tuple(names), listed, replace(source, montage=None)  # That goes by the old names.
    if differences := _differences(labels, own, names, listed):
        notes.append(f"{name} disagrees with the recording, whose own labels were used: {differences}.")
    types = (
        "bad" if "bad" in (kind, record.get("status", "").lower()) else record.get("type", kind)
        for record, kind in zip(matched, source.types, strict=True)
    )
    units = (
        stated if is_per_area(stated := record.get("units", "")) else unit or stated
        for record, unit in zip(matched, source.units, strict=True)
    )
    return replace(source, labels=labels, types=tuple(types), units=tuple(units))


def _differences(labels: Sequence[str], own: Sequence[object], names: Sequence[str], listed: Sequence[object]) -> str:
    """Between a recording's channels and a table's, in words. Each is given as its texts and their meanings."""
    ours, theirs = dict(zip(own, labels, strict=True)), dict(zip(listed, names, strict=True))
    shared = zip((key for key in ours if key in theirs), (key for key in theirs if key in ours), strict=True)
    found = [f"it has {theirs[other]} in place of {ours[key]}" for key, other in shared if key != other]
    found += [f"it lacks {label}" for key, label in ours.items() if key not in theirs and isinstance(key, tuple)]
    return ", ".join(found[:_MOST_NAMED]) + f", and {len(found) - _MOST_NAMED} more" * (len(found) > _MOST_NAMED)


def _events(path: Path, notes: list[str]) -> list[Marker]:
    """Each row's `trial_type` and `value`, as in "tone (5)"."""
    table, markers, untimed = Table(path), [], 0
    for row in _records(path):
        onset_s, duration_s = (table.number(row.get(head, "")) for head in ("onset", "duration"))
        parts = [respelt(row[head]) for head in ("trial_type", "value") if head in row]
        if parts and (onset_s is None or not math.isfinite(onset_s)):
            untimed += 1
        elif parts and onset_s is not None:
            is_coded = len(set(parts)) == 2 and parts[1].lstrip("-").isdigit()
            text = f"{parts[0]} ({parts[1]})" if is_coded else "/".join(dict.fromkeys(parts))
            markers.append(Marker(onset_s, text, duration_s if duration_s and 0 < duration_s < math.inf else 0.0))
    if untimed:
        notes.append(f"{path.name} has rows with no onset in seconds ({untimed} in all), which were skipped.")
    return markers
