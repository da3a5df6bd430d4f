"""Keeping the raw input as BrainVision files, which only ever grow at the end and so survive any crash."""

import os
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import msgspec
import numpy as np

from rtesi.cleaning.meg import units_for
from rtesi.config.profiles import dotted
from rtesi.config.setup import Setup
from rtesi.core.signals import Marker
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
        self._files: dict[str, BinaryIO] = {}
        self._sizes: dict[str, int] = {}  # Of each file of the present part, up to the last write that was whole.
        self._parts = 0
        self._last_stamp_s: float | None = None

    def write(self, block: Block) -> None:
        """All of it or, with an OSError, none: the same block may then be given again."""
        if not len(block.stamps_s):
            return
        if not self._sizes or self._samples >= self._part_samples:
            self._begin_part(float(block.stamps_s[0]))
        self._append(block)

    def write_markers(self, markers: Sequence[Marker]) -> bool:
        """Those that are in no block. None is placed after the last sample. False if there is no file yet."""
        if self._sizes:
            ago = [round((self._part.stop_s - marker.stamp_s) * self._setup.source.rate_hz) for marker in markers]
            self._commit({}, markers, [-1 - max(0, samples) for samples in ago])
        return bool(self._sizes)

    def close(self) -> None:
        while self._files:
            with suppress(OSError):
                self._files.popitem()[1].close()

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
        common = f"[Common Infos]\nCodepage=UTF-8\nDataFile={stem.name}.eeg\n"
        contents = dict.fromkeys(_SUFFIXES, b"")
        contents[".vmrk"] = (
            f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
            f"Mk1=New Segment,,1,1,0,{start + timedelta(seconds=first_s - start_stamp_s):%Y%m%d%H%M%S%f}\n".encode()
        )
        for suffix, content in contents.items():
            stem.with_suffix(suffix).write_bytes(content)
        with replacing(stem.with_suffix(".vhdr")) as file:
            file.write(self._header(common, stem.name).encode())
        self._parts += 1
        self._sizes = {suffix: len(content) for suffix, content in contents.items()}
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
        before_s = first_s if self._last_stamp_s is None else self._last_stamp_s
        steps_s = np.diff(block.stamps_s, prepend=before_s)
        start, start_stamp_s = self._start
        # A dated segment is how BrainVision says that time has passed.
        segments = [
            (
                "New Segment,",
                int(at),
                f",{start + timedelta(seconds=block.stamps_s[at] - start_stamp_s):%Y%m%d%H%M%S%f}",
            )
            for at in np.flatnonzero(steps_s > 0.25)
            if self._samples + at
        ]
        contents = {
            ".eeg": block.raw.astype("<f4", copy=False).tobytes(),
            ".stamps": block.stamps_s.astype("<f8", copy=False).tobytes(),
        }
        places = [round((marker.stamp_s - first_s) * rate_hz) for marker in block.markers]
        self._commit(contents, block.markers, places, segments)
        self._samples += len(block.stamps_s)
        self._part.stop_s = self._last_stamp_s = float(block.stamps_s[-1])

    def _commit(
        self,
        contents: dict[str, bytes],
        markers: Sequence[Marker],
        places: Sequence[int],
        segments: Sequence[tuple[str, int, str]] = (),
    ) -> None:
        """Places count from the next sample."""
        comments = [(f"Comment,{_escaped(marker.text)}", at, "") for marker, at in zip(markers, places, strict=True)]
        lines = [
            f"Mk{number}={text},{max(1, self._samples + at + 1)},1,0{date}\n"
            for number, (text, at, date) in enumerate([*segments, *comments], self._marks + 1)
        ]
        contents[".vmrk"] = "".join(lines).encode()
        contents[".markers"] = b"".join(msgspec.json.encode(marker) + b"\n" for marker in markers)
        try:
            self._write_at_ends(contents)
        except OSError:
            self._take_back()
            raise
        self._marks += len(lines)
        for suffix, content in contents.items():
            self._sizes[suffix] += len(content)

    def _write_at_ends(self, contents: dict[str, bytes]) -> None:
        for suffix in self._sizes.keys() - self._files:
            self._files[suffix] = self._part.stem.with_suffix(suffix).open("r+b")
            self._files[suffix].seek(self._sizes[suffix])
        for suffix, content in contents.items():
            self._files[suffix].write(content)
            self._files[suffix].flush()
        if time.monotonic() >= self._synced_at + _SYNC_S:
            self._synced_at = time.monotonic()
            os.fsync(self._files[".eeg"].fileno())
            os.fsync(self._files[".stamps"].fileno())

    def _take_back(self) -> None:
        """What a failed write left. If even that fails, the next try writes over it."""
        self.close()
        for suffix, size in list(self._sizes.items()):
            try:
                os.truncate(self._part.stem.with_suffix(suffix), size)
            except FileNotFoundError:  # Somebody made room by deleting it, so a new part begins.
                self._sizes.clear()
            except OSError:
                pass
