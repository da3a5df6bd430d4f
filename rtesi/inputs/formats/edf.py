"""EDF, EDF+ and BDF, read here since general readers refuse a file for fields that rtesi does not need."""

import math
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.markers import TriggerLine, line_column
from rtesi.core.signals import MIN_RATE_HZ, Marker, Source, check_size
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.timeline import Pause, marked_pauses
from rtesi.sensors.channels import spellings
from rtesi.sensors.labels import parse_label, tidy_labels, why_not_eeg

_ANNOTATION = re.compile(rb"([+-]\d+(?:[.,]\d*)?)(?:\x15(\d+(?:[.,]\d*)?))?\x14([^\x00]*)")
_IMPLANTED = re.compile(r"(?i)\b(depth|subdural|intracranial|intracerebral|ecog|seeg)\b")
_MAX_RECORD_BYTES = 1 << 28
_SAMPLES_PER_CODE = 5  # A line that rises more often is noise.
_SURVEYED_BYTES = 1 << 25  # Enough of a file to show how its trigger line is calibrated.


@dataclass(frozen=True)
class Header:
    """The patient's field is never read, and of the recording's only the year."""

    labels: list[str]
    transducers: list[str]
    units: list[str]
    samples_per_record: list[int]
    gains: Floats  # NaN for a signal whose ranges are unusable.
    offsets: Floats
    sample_bytes: int
    record_s: float
    records_promised: float
    discontinuous: bool
    start: datetime | None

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


def _number(field: bytes) -> float:
    """NaN if it is none. Some exporters write the decimal mark of their locale."""
    try:
        value = float(field.strip(b" \x00").partition(b"\x00")[0].replace(b",", b"."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _start(fixed: bytes) -> datetime | None:
    """None if the date is unreadable, or was taken out: EDF+ then writes `Startdate X` and 1 January 1985."""
    parts = re.fullmatch(rb"([ \d]\d)\D([ \d]\d)\D(\d\d|yy)([ \d]\d)\D([ \d]\d)\D([ \d]\d)", fixed[168:184])
    long_year = re.match(rb"Startdate \d\d-\w{3}-(\d{4})", fixed[88:168])
    if parts is None or parts.groups()[:3] == (b"01", b"01", b"85"):
        return None
    try:
        year = int(long_year[1]) if long_year else 1985 + (int(parts[3]) - 85) % 100
        return datetime(year, int(parts[2]), int(parts[1]), int(parts[4]), int(parts[5]), int(parts[6]))
    except ValueError:
        return None


def is_edf(path: Path) -> bool:
    with path.open("rb") as file:
        fixed = file.read(256)
    return fixed[:8].rstrip(b" \x00") in (b"0", b"\xffBIOSEMI") and _number(fixed[252:256]) > 0


def read_header(path: Path) -> Header:
    def damaged(field: str) -> InputError:
        return InputError(f"{path} has no valid EDF or BDF header: {field} is unusable. Export it again.")

    with path.open("rb") as file:
        fixed = file.read(256)
        if not _number(fixed[252:256]) >= 1:
            raise damaged("the number of signals")
        count = int(_number(fixed[252:256]))
        check_size(path.name, count)
        fields = file.read(256 * count)

    def column(offset: int, width: int = 8) -> list[bytes]:
        return [fields[offset * count + width * c : offset * count + width * (c + 1)] for c in range(count)]

    low, high, digital_low, digital_high, sizes = (
        np.array([_number(field) for field in column(offset)]) for offset in (104, 112, 120, 128, 216)
    )
    if not (sizes.min() >= 0 and 0 < sizes.round().sum() < _MAX_RECORD_BYTES / 3):
        raise damaged("the number of samples in a record")
    labels = [_text(field) for field in column(0, 16)]
    if not _number(fixed[244:252]) > 0 and not all(map(_is_annotations, labels)):
        raise damaged("the duration of a record")
    with np.errstate(all="ignore"):
        gains = (high - low) / (digital_high - digital_low)
        gains[~np.isfinite(gains) | (gains == 0)] = np.nan
        offsets = low - digital_low * gains
    return Header(
        labels=labels,
        transducers=[_text(field) for field in column(16, 80)],
        units=[_text(field) for field in column(96)],
        samples_per_record=[round(size) for size in sizes],
        gains=gains,
        offsets=offsets,
        sample_bytes=3 if fixed[:1] == b"\xff" else 2,
        record_s=_number(fixed[244:252]),
        records_promised=_number(fixed[236:244]),
        discontinuous=fixed[193:197] == b"DF+D",
        start=_start(fixed),
    )


def _is_annotations(label: str) -> bool:
    return re.fullmatch("(?i)[EB]DF Annotations", label) is not None


def _electrodes_per_record(header: Header, signals: Collection[int]) -> int:
    """The electrodes decide the rate. Where none has a name, the signals that are fast enough to be EEG do."""
    sizes, known = header.samples_per_record, spellings(template().electrodes_mm)
    labels = tidy_labels(header.labels, known)[0]
    likely = [c for c in signals if not why_not_eeg(labels[c])]
    fast = [c for c in likely if sizes[c] / header.record_s >= MIN_RATE_HZ]
    electrodes = [c for c in likely if parse_label(labels[c], known)]
    votes = Counter(sizes[c] for c in (electrodes if len(electrodes) >= 2 else fast or likely or signals))
    return max(votes, key=lambda size: (votes[size], size))


class EdfRecording(Recording):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._header = header = read_header(path)
        self._notes = [c for c, label in enumerate(header.labels) if _is_annotations(label)]
        signals = [c for c in range(len(header.labels)) if c not in self._notes]
        if not signals:
            raise InputError(f"{path} holds only annotations, and no EEG. Give the file with the signals.")
        # Channels at other rates are left out, since resampling them piece by piece makes edge artifacts.
        self._per_record = _electrodes_per_record(header, signals)
        self._columns = [c for c in signals if header.samples_per_record[c] == self._per_record]
        rate_hz = self._per_record / header.record_s
        check_size(path.name, len(self._columns), rate_hz)
        self.source = Source(
            path.name,
            rate_hz,
            labels=tuple(header.labels[c] for c in self._columns),
            types=tuple("ieeg" if _IMPLANTED.search(header.transducers[c]) else "" for c in self._columns),
            units=tuple("" if np.isnan(header.gains[c]) else header.units[c] for c in self._columns),
            scales=(1.0,) * len(self._columns),
            left_out={
                header.labels[c]: f"sampled at {header.samples_per_record[c] / header.record_s:g} Hz, not {rate_hz:g}"
                for c in signals
                if c not in self._columns
            },
            unusable=self._uncalibrated(),
        )
        self._records, spare_bytes = divmod(max(0, path.stat().st_size - header.size), header.record_bytes)
        self.sample_count = self._records * self._per_record
        if self._records == 0:
            raise InputError(f"{path} ends before its first data record. Copy or export it again.")
        if spare_bytes or self._records < header.records_promised:
            self.note_cut_off(self.sample_count)
        self._gains, self._offsets = np.nan_to_num(header.gains, nan=1), np.nan_to_num(header.offsets)
        line = line_column([label * bool(header.samples_per_record[c]) for c, label in enumerate(header.labels)])
        if line is not None and self._stores_codes(line):
            self._gains[line], self._offsets[line] = 1, 0
        self._other_line = None if line in self._columns else line  # One at its own rate, which has no column.
        self._first_s = float(np.nan_to_num(self._read_notes(1)[0][0]))
        self.start = header.start and header.start + timedelta(seconds=self._first_s if abs(self._first_s) < 1e9 else 0)

    def _uncalibrated(self) -> dict[int, str]:
        """If no signal has usable ranges, all are read as stored, and the unit is judged from their size."""
        lacking = np.isnan(self._header.gains[self._columns])
        return {} if lacking.all() else dict.fromkeys(np.flatnonzero(lacking).tolist(), "its header gives no range")

    def _stores_codes(self, line: int) -> bool:
        """Whether a trigger line's codes are its stored numbers. Some writers calibrate them as if they were EEG."""
        if self._header.sample_bytes == 3 and self._header.labels[line].upper() == "STATUS":
            return True
        stored = np.unique(self._digital(0, _SURVEYED_BYTES // self._header.record_bytes + 1, [line]))
        values, step = stored * self._gains[line] + self._offsets[line], abs(self._gains[line])
        are_whole = np.all(np.abs(values - values.round()) <= step) and step < 1
        return stored.size > 0 and stored[0] == 0 and stored[-1] <= 255 and not are_whole

    def _digital(self, first: int, count: int, signals: list[int]) -> Floats:
        """(samples, signals) of some records, as stored. The signals share a rate."""
        header = self._header
        stored = np.fromfile(
            self._path, np.uint8, count * header.record_bytes, offset=header.size + first * header.record_bytes
        )
        stored = stored[: len(stored) - len(stored) % header.record_bytes]
        if header.sample_bytes == 3:
            values = (
                stored[0::3] | stored[1::3].astype(np.int32) << 8 | stored[2::3].view(np.int8).astype(np.int32) << 16
            )
        else:
            values = stored.view("<i2")
        firsts, size = np.cumsum([0, *header.samples_per_record]), header.samples_per_record[signals[0]]
        digital = sliding_window_view(values.reshape(-1, firsts[-1]), size, axis=1)[:, firsts[signals]]
        return np.ascontiguousarray(digital.mT, float).reshape(-1, len(signals))

    def _samples(self, start: int, stop: int) -> Floats:
        first, size = start // self._per_record, self._per_record
        samples = self._digital(first, -(-stop // size) - first, self._columns)[start - first * size :][: stop - start]
        samples *= self._gains[self._columns]
        samples += self._offsets[self._columns]
        return samples

    def _line_markers(self) -> list[Marker]:
        """The pipeline reads a line that has a column. One at another rate is read here."""
        if (column := self._other_line) is None:
            return []
        header, markers = self._header, []
        size, count = header.samples_per_record[column], _SURVEYED_BYTES // header.record_bytes + 1
        line = TriggerLine(Source("", 0.0, (header.labels[column],), ("",), ("",), (1.0,)))
        for first in range(0, self._records, count):
            stored = self._digital(first, count, [column])
            rows, codes = line.steps(stored * self._gains[column] + self._offsets[column])
            times_s = (first + rows / size) * header.record_s
            markers += [Marker(float(time_s), str(code)) for time_s, code in zip(times_s, codes, strict=True)]
        return self.timeline.placed(markers) if len(markers) * _SAMPLES_PER_CODE < self._records * size else []

    def _read_notes(self, records: int) -> tuple[Floats, list[Marker]]:
        """When each of the first records starts, NaN if it does not say, and the annotations stored in them."""
        header = self._header
        starts_s, markers = np.full(records, np.nan), []
        with self._path.open("rb", buffering=0) as file:
            for column in self._notes:
                first = header.size + header.sample_bytes * sum(header.samples_per_record[:column])
                for record in range(records):
                    file.seek(first + record * header.record_bytes)
                    stored = file.read(header.sample_bytes * header.samples_per_record[column])
                    found = _ANNOTATION.findall(stored.rstrip(b"\x00"))
                    # The list that keeps time is the first, and its first annotation is empty.
                    if found and column == self._notes[0] and found[0][2][:1] in (b"\x14", b""):
                        starts_s[record] = _number(found[0][0])
                    markers += [
                        Marker(_number(onset), _text(text), _number(duration or b"0"))
                        for onset, duration, texts in found
                        for text in texts.split(b"\x14")
                        if text
                    ]
        return starts_s, markers

    @cached_property
    def _annotations(self) -> tuple[list[Pause], list[Marker]]:
        """The pauses between records, and the markers, whose times include those pauses."""
        header = self._header
        starts_s, markers = self._read_notes(self._records)
        timed = np.flatnonzero(np.isfinite(starts_s))
        steps_s = np.diff(starts_s[timed] - timed * header.record_s)
        # Some exporters call a paused file continuous. There a step is believed only if it is long and none goes back.
        is_believed = header.discontinuous or not (steps_s < -header.record_s / 2).any()
        least_s = 0.75 / self.source.rate_hz if header.discontinuous else max(0.75, header.record_s)
        pauses = [
            Pause(int(record) * self._per_record, float(step_s))
            for record, step_s in zip(timed[1:], steps_s, strict=True)
            if is_believed and (step_s > least_s or step_s < -max(0.75, header.record_s))
        ]
        return pauses, [Marker(marker.stamp_s - self._first_s, marker.text, marker.duration_s) for marker in markers]

    def _pauses(self) -> list[Pause]:
        pauses, markers = self._annotations
        return pauses or marked_pauses(markers, self.source.rate_hz)

    def _placed_markers(self) -> list[Marker]:
        pauses, markers = self._annotations
        return (markers if pauses else self.timeline.placed(markers)) + self._line_markers()
