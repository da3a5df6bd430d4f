"""BrainVision, EEGLAB, FIF, EGI and Nihon Kohden, through MNE."""

import re
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtesi.cleaning.units import parse_unit
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Chunk, Marker, Source, check_size
from rtesi.inputs.formats.base import Recording, markers_between
from rtesi.system.text import read_text


def source_of(info: Any, name: str, units: list[str] | None = None) -> Source:
    """From an MNE Info. Its bad channels are typed as such, which leaves them out."""
    count = len(info["ch_names"])
    kinds = zip(info["ch_names"], info.get_channel_types(), strict=True)
    types = tuple("bad" if label in info["bads"] else kind for label, kind in kinds)
    placed = sum(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any() for channel in info["chs"])
    eeg = mne.pick_types(info, eeg=True, exclude=[])
    montage = mne.pick_info(info, eeg).get_montage() if placed >= 4 and len(eeg) >= 4 and info["dig"] else None
    labels = tuple(info["ch_names"])
    return Source(name, info["sfreq"], labels, types, tuple(units or ["V"] * count), (1.0,) * count, montage=montage)


class MneRecording(Recording):
    """MNE gives volts. They are turned back into the file's own unit, so that `input.unit` can overrule that."""

    def __init__(self, raw: Any, name: str, units: list[str] | None = None) -> None:
        super().__init__()
        check_size(name, len(raw.ch_names), raw.info["sfreq"])
        self._raw = raw
        self.source = source_of(raw.info, name, units)
        self.sample_count = int(raw.n_times)
        self._volts = np.array([parse_unit(unit) or 1.0 for unit in self.source.units])
        self.scratch: tempfile.TemporaryDirectory[str] | None = None  # Holds a repaired header, if one was needed.

    def chunks(self) -> Iterator[Chunk]:
        notes = self._raw.annotations
        onsets_s = notes.onset - self._raw.first_time
        markers = [
            Marker(float(t), str(text), float(d))
            for t, text, d in zip(onsets_s, notes.description, notes.duration, strict=True)
        ]
        rate_hz, start, size = self.source.rate_hz, 0, self.piece_samples
        while start < self.sample_count:
            stop = min(start + size, self.sample_count)
            if (samples := self._read(start, stop)) is None:
                if size == 1:
                    self.note_cut_off(start)
                    return
                size //= 2  # Close in on the place where the file ends.
                continue
            yield Chunk(
                samples, np.arange(start, stop) / rate_hz, markers_between(markers, start / rate_hz, stop / rate_hz)
            )
            start = stop

    def _read(self, start: int, stop: int) -> Floats | None:
        try:
            return self._raw.get_data(start=start, stop=stop, verbose="error").T / self._volts
        except (RuntimeError, ValueError, OSError, AttributeError):
            return None


def in_microvolts(raw: Any, path: Path) -> MneRecording:
    """For formats that store no unit, where MNE takes microvolts."""
    return MneRecording(raw, path.name, ["µV"] * len(raw.ch_names))


def read_brainvision(path: Path) -> MneRecording:
    header, notes = read_text(path), []
    if count := re.search(r"(?im)^NumberOfChannels\s*=\s*(\d+)", header):
        check_size(path.name, int(count[1]))
    header = re.sub(r"(?i)\[Common Infos\]", "[Common Infos]", header)
    scratch = tempfile.TemporaryDirectory()
    no_markers = Path(scratch.name, "none.vmrk")
    no_markers.write_text("Brain Vision Data Exchange Marker File, Version 1.0\n[Common Infos]\n[Marker Infos]\n")
    for key, suffixes in (("DataFile", (".eeg", ".dat")), ("MarkerFile", (".vmrk",))):
        line = re.search(rf"(?im)^{key}\s*=(.*)$", header)
        named = path.parent / line[1].strip() if line else None
        # A file of the header's own name comes first: a renamed copy still names the original's side files.
        found = next((p for p in (*map(path.with_suffix, suffixes), named) if p and p.is_file()), None)
        if found is None and key == "DataFile":
            raise InputError(f"{path} names a data file, {named}, that is missing. Put it beside the header.")
        if found != named:
            notes.append(f"{path.name} names another {key}; {found.name if found else 'none'} was used.")
        header = header.replace(line[0], "") if line else header
        header = header.replace("[Common Infos]", f"[Common Infos]\n{key}={(found or no_markers).resolve()}", 1)
    header = re.sub(r"(?im)^Codepage\s*=.*$", "", header).replace("[Common Infos]", "[Common Infos]\nCodepage=UTF-8", 1)
    repaired = Path(scratch.name, "header.vhdr")
    repaired.write_text(header, encoding="utf-8")
    raw = mne.io.read_raw_brainvision(repaired)
    recording = MneRecording(raw, path.name, [raw._orig_units.get(label, "") for label in raw.ch_names])
    recording.scratch = scratch
    recording.warnings += notes
    if promised := re.search(r"(?im)^DataPoints\s*=\s*(\d+)", header):
        if int(promised[1]) > raw.n_times:
            recording.note_cut_off(raw.n_times)
    elif "BINARY" in header.upper() and raw.filenames[0].stat().st_size % (raw.n_times or 1):
        recording.note_cut_off(raw.n_times)
    return recording


def read_egi(path: Path) -> MneRecording:
    """MNE trusts a simple binary file's sample count, so a file that holds fewer is read from a corrected copy."""
    with path.open("rb") as file:
        header = bytearray(file.read(36))
        version, channels, promised, events = struct.unpack(">i18xh6xih", header)
        check_size(path.name, channels + events)
        sample_bytes = (channels + events) * {2: 2, 4: 4, 6: 8}[version]
        held = (path.stat().st_size - 36 - 4 * events) // sample_bytes
        if promised <= held:
            return in_microvolts(mne.io.read_raw_egi(path), path)
        scratch = tempfile.TemporaryDirectory()
        struct.pack_into(">i", header, 30, held)
        with Path(scratch.name, "whole.raw").open("wb") as copy:
            copy.write(header)
            copy.writelines(iter(lambda: file.read(1 << 20), b""))
    recording = in_microvolts(mne.io.read_raw_egi(copy.name), path)
    recording.scratch = scratch
    recording.note_cut_off(held)
    return recording
