"""EDF, EDF+ and BDF. MNE reads the samples; what it hides (rates, units, gaps) is read from the file here."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Chunk, Marker, Source, check_size
from rtesi.inputs.formats.base import Recording
from rtesi.sensors.labels import why_not_eeg

_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")
_MAX_RECORD_BYTES = 1 << 28


@dataclass(frozen=True)
class Header:
    """The patient's and the recording's identification fields are never read."""

    labels: list[str]
    units: list[str]
    samples_per_record: list[int]
    sample_bytes: int
    record_s: float
    records_promised: int
    discontinuous: bool

    @property
    def size(self) -> int:
        return 256 * (1 + len(self.labels))

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(self.samples_per_record)


def _text(field: bytes) -> str:
    try:
        return field.decode().strip(" \x00")
    except UnicodeDecodeError:
        return field.decode("latin-1").strip(" \x00")


def read_header(path: Path) -> Header:
    with path.open("rb") as file:
        fixed = file.read(256)
        try:
            count = int(_text(fixed[252:256]))
            check_size(path.name, count)
            fields = file.read(256 * max(count, 0))

            def column(offset: int, width: int) -> list[str]:
                return [_text(fields[offset * count + width * c :][:width]) for c in range(count)]

            header = Header(
                labels=column(0, 16),
                units=column(96, 8),
                samples_per_record=[int(text) for text in column(216, 8)],
                sample_bytes=3 if fixed[:1] == b"\xff" else 2,
                record_s=float(_text(fixed[244:252])),
                records_promised=int(_text(fixed[236:244])),
                discontinuous=fixed[193:197] == b"DF+D",
            )
            if (
                min(header.samples_per_record) < 0
                or not 0 < header.record_bytes < _MAX_RECORD_BYTES
                or not header.record_s > 0
            ):
                raise ValueError
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path} has no valid EDF or BDF header. Export it again from its source.") from error
    return header


class EdfRecording(Recording):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._first_start_s = 0.0
        self._header = header = read_header(path)
        self._notes = [c for c, label in enumerate(header.labels) if re.fullmatch("[EB]DF Annotations", label)]
        signals = [c for c in range(len(header.labels)) if c not in self._notes]
        likely_eeg = [c for c in signals if not why_not_eeg(header.labels[c])] or signals
        if not likely_eeg:
            raise InputError(f"{path} holds only annotations, and no EEG. Give the file with the signals.")
        # Channels at other rates are left out, since resampling them piece by piece makes edge artifacts.
        self._per_record = Counter(header.samples_per_record[c] for c in likely_eeg).most_common(1)[0][0]
        columns = [c for c in signals if header.samples_per_record[c] == self._per_record]
        rate_hz = self._per_record / header.record_s
        check_size(path.name, len(columns), rate_hz)
        self.source = Source(
            path.name,
            rate_hz,
            labels=tuple(header.labels[c] for c in columns),
            types=("",) * len(columns),
            units=tuple(header.units[c] for c in columns),
            scales=(1.0,) * len(columns),
            left_out={
                header.labels[c]: f"sampled at {header.samples_per_record[c] / header.record_s:g} Hz, not {rate_hz:g}"
                for c in signals
                if c not in columns
            },
        )
        records, spare_bytes = divmod(max(0, path.stat().st_size - header.size), header.record_bytes)
        self.sample_count = records * self._per_record
        if records == 0:
            raise InputError(f"{path} ends before its first data record. Copy or export it again.")
        if spare_bytes or records < header.records_promised:
            self.note_cut_off(self.sample_count)
        self._raw = self._open([c for c in signals if c not in columns])

    def _open(self, others: list[int]) -> mne.io.BaseRaw:
        read = mne.io.read_raw_bdf if self._header.sample_bytes == 3 else mne.io.read_raw_edf
        options = {"stim_channel": None, "encoding": "latin1", "exclude_after_unique": True, "verbose": "error"}
        raw = read(self._path, **options)
        if not others:
            return raw
        # MNE renames duplicates, so its own names are needed to leave any out.
        names = dict(
            zip((c for c in range(len(self._header.labels)) if c not in self._notes), raw.ch_names, strict=True)
        )
        return read(self._path, exclude=[names[c] for c in others], **options)

    def chunks(self) -> Iterator[Chunk]:
        volts = self._raw._raw_extras[0]["units"]  # What MNE multiplied by, having recognized some spellings.
        records, step = self.sample_count // self._per_record, max(1, self.piece_samples // self._per_record)
        within_s = np.arange(self._per_record) / self.source.rate_hz
        for first in range(0, records, step):
            stop = min(first + step, records)
            samples = self._raw.get_data(start=first * self._per_record, stop=stop * self._per_record).T / volts
            starts_s, markers = self._annotations(first, stop)
            yield Chunk(samples, (starts_s[:, None] + within_s).ravel(), markers)

    def _annotations(self, first: int, stop: int) -> tuple[Floats, tuple[Marker, ...]]:
        """When each of these records starts, and the annotations stored in them."""
        header = self._header
        starts_s, markers = np.arange(first, stop) * header.record_s, []
        with self._path.open("rb") as file:
            for record, column in ((r, c) for r in range(first, stop) for c in self._notes):
                before = header.sample_bytes * sum(header.samples_per_record[:column])
                file.seek(header.size + record * header.record_bytes + before)
                found = _ANNOTATION.findall(file.read(header.sample_bytes * header.samples_per_record[column]))
                if found and column == self._notes[0]:
                    if record == 0:
                        self._first_start_s = float(found[0][0])
                    if header.discontinuous:
                        starts_s[record - first] = float(found[0][0]) - self._first_start_s
                markers += [
                    Marker(float(onset) - self._first_start_s, _text(text), float(duration or 0))
                    for onset, duration, texts in found
                    for text in texts.split(b"\x14")
                    if text
                ]
        return starts_s, tuple(markers)
