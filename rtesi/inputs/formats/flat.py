"""Persyst and Nicolet: plain integers beside a text header, of which MNE's readers want every field well formed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Marker, Source, check_size
from rtesi.inputs.formats.base import Recording, beside, wrong_label_count
from rtesi.inputs.formats.timeline import Pause, pauses_between
from rtesi.system.text import read_text

_PERSYST_TYPES = {0: "<i2", 7: "<i4"}
_PERSYST_DATES = ("%Y.%m.%d", "%m/%d/%Y", "%m/%d/%y", "%d-%m-%Y", "%Y-%m-%d", "%Y/%m/%d")
_PRECISION_S = 0.1  # Persyst's clock times are the computer's, and wander by less than this between entries.
_DAY_S = 86_400


class FlatRecording(Recording):
    """One sample of every channel after another, with one gain for all."""

    def __init__(
        self, name: str, data: Path, labels: Sequence[str], rate_hz: float, gain_uv: float, dtype: str, skip: int = 0
    ) -> None:
        super().__init__()
        count = len(labels)
        check_size(name, count, rate_hz)
        self.source = Source(name, rate_hz, tuple(labels), ("",) * count, ("µV",) * count, (1.0,) * count)
        self._data, self._gain_uv, self._skip, self._row = data, gain_uv, skip, np.dtype((dtype, (count,)))
        self.sample_count, spare_bytes = divmod(max(0, data.stat().st_size - skip), self._row.itemsize)
        if spare_bytes:
            self.note_cut_off(self.sample_count)
        self.annotations: list[Marker] = []
        self.segment_pauses: list[Pause] = []

    def _samples(self, start: int, stop: int) -> Floats:
        offset = self._skip + start * self._row.itemsize
        return np.fromfile(self._data, self._row, stop - start, offset=offset).astype(float) * self._gain_uv

    def _stored_markers(self) -> list[Marker]:
        return self.annotations

    def _pauses(self) -> list[Pause]:
        return self.segment_pauses


def _pairs(text: str) -> list[tuple[str, str]]:
    return [(key.strip(), value.strip()) for key, value in re.findall(r"(?m)^(.*?)=(.*)$", text)]


def _fields(text: str) -> dict[str, str]:
    return {key.lower(): value for key, value in _pairs(text)}


def _needed(path: Path, fields: dict[str, str], key: str) -> float:
    try:
        return float(fields[key.lower()].replace(",", "."))
    except (KeyError, ValueError):
        raise InputError(f"{path} gives no number for {key}. Mend that line, or export the recording again.") from None


def _data_file(path: Path, suffix: str, name: str = "") -> Path:
    """One of the header's own name comes first: a renamed copy still names the original's."""
    found = beside(path, suffix) or path.with_name(re.split(r"[\\/]", name)[-1] or path.stem + suffix)
    if not found.is_file():
        raise InputError(f"{path} names a data file, {found.name}, that is missing. Put it beside the header.")
    return found


def read_persyst(path: Path) -> FlatRecording:
    parts = re.split(r"(?m)^\s*\[(\w+)\]\s*$", read_text(path))
    sections = {name.lower(): text for name, text in zip(parts[1::2], parts[2::2], strict=True)}
    info = _fields(sections.get("fileinfo", ""))
    if info.get("filetype", "interleaved").lower() != "interleaved":
        raise InputError(
            f"{path} only annotates a recording of type {info['filetype']}. Give that recording, or export it from "
            "Persyst as EDF."
        )
    count, rate_hz = int(_needed(path, info, "WaveformCount")), _needed(path, info, "SamplingRate")
    numbered = _pairs(sections.get("channelmap", ""))
    if len(numbered) != count or not count:
        raise wrong_label_count(path, len(numbered), count)
    if all(number.isdecimal() for _, number in numbered):
        numbered.sort(key=lambda pair: int(pair[1]))
    if (dtype := _PERSYST_TYPES.get(int(_needed(path, info, "DataType")))) is None:
        raise InputError(f"{path} has DataType {info['datatype']}; rtesi reads 0 and 7. Export it as EDF.")
    recording = FlatRecording(
        path.name,
        _data_file(path, ".dat", info.get("file", "")),
        [label for label, _ in numbered],
        rate_hz,
        _needed(path, info, "Calibration"),
        dtype,
        int(skip) if (skip := info.get("headerlength", "")).isdecimal() else 0,
    )
    recording.start = _persyst_start(_fields(sections.get("patient", "")))
    recording.segment_pauses = pauses_between(_sample_times(sections.get("sampletimes", "")), rate_hz, _PRECISION_S)
    for line in sections.get("comments", "").splitlines():
        with suppress(ValueError):
            onset_s, duration_s, _, _, text = line.split(",", 4)
            recording.annotations.append(Marker(float(onset_s), text.strip(), float(duration_s)))
    return recording


def _sample_times(text: str) -> list[tuple[int, float | None]]:
    """Samples and their times of day, counted on past midnight."""
    starts: list[tuple[int, float | None]] = []
    last_s = 0.0
    for sample, time in _pairs(text):
        with suppress(ValueError):
            time_s = float(time.replace(",", "."))
            last_s = time_s + _DAY_S * max(0.0, (last_s - time_s + _DAY_S / 2) // _DAY_S)
            starts.append((int(sample), last_s))
    return starts


def _persyst_start(patient: dict[str, str]) -> datetime | None:
    clock = re.fullmatch(r"(\d\d?)[:.](\d\d)[:.](\d\d(?:\.\d+)?)", patient.get("testtime", ""))
    for layout in _PERSYST_DATES:
        with suppress(ValueError):
            day = datetime.strptime(patient.get("testdate", ""), layout)
            return (
                day + timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=float(clock[3])) if clock else None
            )
    return None


def read_nicolet(path: Path) -> FlatRecording:
    """The .head and .data pair. Nicolet's .e files are another format."""
    info = _fields(read_text(path))
    labels = [label.strip() for label in info.get("elec_names", "").strip("[]").split(",")]
    if len(labels) != (count := int(_needed(path, info, "num_channels"))):
        raise wrong_label_count(path, len(labels), count)
    rate_hz, gain_uv = _needed(path, info, "sample_freq"), _needed(path, info, "conversion_factor")
    dtype = "<i4" if info.get("sample_bytes") == "4" else "<i2"
    recording = FlatRecording(path.name, _data_file(path, ".data"), labels, rate_hz, gain_uv, dtype)
    with suppress(ValueError):
        recording.start = datetime.fromisoformat(info.get("start_ts", ""))
    with suppress(ValueError):
        if int(info.get("num_samples", "")) > recording.sample_count and not recording.warnings:
            recording.note_cut_off(recording.sample_count)
    return recording
