"""Keeping the raw input as BrainVision files, which only ever grow at the end and so survive any crash."""

import os
import time
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path

import msgspec
import numpy as np

from rtesi.cleaning.meg import units_for
from rtesi.config.profiles import dotted
from rtesi.config.setup import Setup
from rtesi.messages.recording import MANIFEST_NAME, Manifest
from rtesi.outputs.retention import Part, Retention
from rtesi.pipeline.fast_lane import Block
from rtesi.system.files import replacing

_SUFFIXES = (".eeg", ".stamps", ".markers", ".vmrk")
_SYNC_S = 1.0


def _escaped(text: str) -> str:
    return " ".join(text.split()).replace(",", r"\1")


class Recorder:
    """Beside each file go its stamps and its markers as they came, which BrainVision has no place for."""

    def __init__(self, folder: Path, setup: Setup, start: tuple[datetime, float], retention: Retention | None) -> None:
        """`start` is the date and the stamp of the run's first sample."""
        self._folder, self._setup, self._start, self._retention = folder, setup, start, retention
        self._part_samples = setup.settings.output.file_minutes * 60 * setup.source.rate_hz
        self._open: ExitStack | None = None
        self._parts = 0
        self._last_stamp_s: float | None = None

    def write(self, block: Block) -> None:
        """After an OSError the next block starts a new file, so a torn write can never shift the channels."""
        if not len(block.stamps_s):
            return
        try:
            if self._open is None or self._samples >= self._part_samples:
                self._begin_part(float(block.stamps_s[0]))
            self._append(block)
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        if self._open is not None:
            with suppress(OSError):
                self._open.close()
            self._open = None

    def _begin_part(self, first_s: float) -> None:
        self.close()
        setup, source = self._setup, self._setup.source
        start, start_stamp_s = self._start
        self._folder.mkdir(exist_ok=True)
        if not (self._folder / MANIFEST_NAME).exists():
            described = {
                name: getattr(source, name) for name in ("name", "rate_hz", "labels", "types", "units", "scales")
            }
            described |= {"start_utc": start.isoformat(timespec="milliseconds"), "start_stamp_s": start_stamp_s}
            with replacing(self._folder / MANIFEST_NAME) as file:
                manifest = Manifest(model_id=setup.model.id, settings=dotted(setup.settings), **described)
                file.write(msgspec.json.format(msgspec.json.encode(manifest)))
        stem = self._folder / f"raw-{self._parts + 1:05d}"
        self._open = ExitStack()
        self._files = {suffix: self._open.enter_context(stem.with_suffix(suffix).open("wb")) for suffix in _SUFFIXES}
        common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={stem.name}.eeg\n"
        self._files[".vmrk"].write(
            f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
            f"Mk1=New Segment,,1,1,0,{start + timedelta(seconds=first_s - start_stamp_s):%Y%m%d%H%M%S%f}\n".encode()
        )
        self._files[".vmrk"].flush()
        with replacing(stem.with_suffix(".vhdr")) as file:
            file.write(self._header(common, stem.name).encode())
        self._parts += 1
        self._samples, self._marks, self._synced_at = 0, 1, time.monotonic()
        self._part = Part(stem, first_s, first_s)
        if self._retention is not None:
            self._retention.add(self._part)

    def _header(self, common: str, stem: str) -> str:
        source, channels = self._setup.source, self._setup.channels
        volts = units_for(source, channels, self._setup.settings.input.unit).volts
        entries = [f"{_escaped(label) or 'Ch'}#{column + 1},,1,n/a" for column, label in enumerate(source.labels)]
        scales, units = volts * 1e6, ["µV"] * len(volts)
        if (meg := channels.meg) is not None:
            scales, units = volts / meg.gains, ["T/m" if is_planar else "T" for is_planar in meg.is_planar]
        for column, name, scale, unit in zip(channels.columns, channels.names, scales, units, strict=True):
            entries[column] = f"{_escaped(name)},,{scale:.12g},{unit}"
        return (
            f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile={stem}.vmrk\nDataFormat=BINARY\n"
            f"DataOrientation=MULTIPLEXED\nNumberOfChannels={len(entries)}\nSamplingInterval={1e6 / source.rate_hz!r}\n"
            "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
            + "".join(f"Ch{number}={entry}\n" for number, entry in enumerate(entries, 1))
        )

    def _append(self, block: Block) -> None:
        rate_hz, first_s = self._setup.source.rate_hz, float(block.stamps_s[0])
        self._files[".eeg"].write(block.raw.astype("<f4", copy=False).tobytes())
        self._files[".stamps"].write(block.stamps_s.astype("<f8", copy=False).tobytes())
        before_s = first_s if self._last_stamp_s is None else self._last_stamp_s
        steps_s = np.diff(block.stamps_s, prepend=before_s)
        start, start_stamp_s = self._start
        # A dated segment is how BrainVision says that time has passed.
        marks = [
            (
                "New Segment,",
                int(at),
                f",{start + timedelta(seconds=block.stamps_s[at] - start_stamp_s):%Y%m%d%H%M%S%f}",
            )
            for at in np.flatnonzero(steps_s > 0.25)
            if self._samples + at
        ]
        for marker in block.markers:
            self._files[".markers"].write(msgspec.json.encode(marker) + b"\n")
            marks.append((f"Comment,{_escaped(marker.text)}", round((marker.stamp_s - first_s) * rate_hz), ""))
        for text, at, date in marks:
            self._marks += 1
            self._files[".vmrk"].write(f"Mk{self._marks}={text},{max(1, self._samples + at + 1)},1,0{date}\n".encode())
        self._samples += len(block.stamps_s)
        self._part.stop_s = self._last_stamp_s = float(block.stamps_s[-1])
        for file in self._files.values():
            file.flush()
        if time.monotonic() >= self._synced_at + _SYNC_S:
            self._synced_at = time.monotonic()
            os.fsync(self._files[".eeg"].fileno())
            os.fsync(self._files[".stamps"].fileno())
