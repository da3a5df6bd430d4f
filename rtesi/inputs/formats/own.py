"""The recording that `rtesi run` keeps, read with its original stamps so that a replay matches the live run."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import accumulate
from pathlib import Path

import msgspec
import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Chunk, Marker, Source, check_size
from rtesi.inputs.formats.stamped import StampedRecording
from rtesi.messages.recording import MANIFEST_NAME, RECORDING_VERSION, Manifest


def manifest_for(path: Path) -> Path | None:
    """The manifest, if `path` is an output folder, its recording, or one file of that."""
    is_part = path.suffix == ".vhdr" and path.with_suffix(".stamps").exists()
    places = [path.parent] if is_part or path.name == MANIFEST_NAME else [path, path / "recording"]
    return next((place / MANIFEST_NAME for place in places if (place / MANIFEST_NAME).is_file()), None)


class OwnRecording(StampedRecording):
    def __init__(self, path: Path, manifest_path: Path) -> None:
        super().__init__()
        manifest = msgspec.json.decode(manifest_path.read_bytes(), type=Manifest)
        if manifest.format_version > RECORDING_VERSION:
            raise InputError(f"{path} was written by a newer rtesi ({manifest.version}). Upgrade rtesi.")
        check_size(path.name, len(manifest.labels), manifest.rate_hz)
        described = (manifest.labels, manifest.types, manifest.units, manifest.scales)
        self.source = Source(manifest.name, manifest.rate_hz, *described, has_own_clock=True)
        self.settings, self.model_id = manifest.settings, manifest.model_id
        parts = [path] if path.suffix == ".vhdr" else sorted(manifest_path.parent.glob("raw-*.vhdr"))
        # After a crash, one of a part's two files may be a block ahead of the other.
        self._counts = {
            part: min(
                part.with_suffix(".eeg").stat().st_size // (4 * len(manifest.labels)),
                part.with_suffix(".stamps").stat().st_size // 8,
            )
            for part in parts
        }
        self.sample_count = sum(self._counts.values())
        if manifest.start_utc and manifest.start_stamp_s is not None and self.sample_count:
            deleted_s = float(self._stamps_s(0, 1)[0]) - manifest.start_stamp_s
            with suppress(ValueError, OverflowError):
                self.start = datetime.fromisoformat(manifest.start_utc) + timedelta(seconds=deleted_s)

    def chunks(self) -> Iterator[Chunk]:
        first = 0
        for part, count in self._counts.items():
            markers = self._markers_of(part)
            for start in range(first, first + count, self.piece_samples):
                stop = min(start + self.piece_samples, first + count)
                yield Chunk(self._rows(start, stop), self._stamps_s(start, stop), markers if start == first else ())
            first += count

    def _markers_of(self, part: Path) -> tuple[Marker, ...]:
        path = part.with_suffix(".markers")
        if not path.exists():
            self.warnings.append(f"{path.name} is missing, so the markers of that part are too.")
            return ()
        try:
            return tuple(msgspec.json.decode(line, type=Marker) for line in path.read_bytes().split(b"\n")[:-1])
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{path} is damaged ({error}). Delete it to read the EEG without its markers.") from error

    def _placed_markers(self) -> list[Marker]:
        return self._by_stamp([marker for part in self._counts for marker in self._markers_of(part)])

    def _stamps_s(self, start: int, stop: int) -> Floats:
        return self._across_parts(".stamps", np.dtype("<f8"), start, stop)

    def _rows(self, start: int, stop: int) -> Floats:
        return self._across_parts(".eeg", np.dtype(("<f4", (len(self.source.labels),))), start, stop)

    def _across_parts(self, suffix: str, row: np.dtype, start: int, stop: int) -> Floats:
        pieces = []
        for (part, count), first in zip(
            self._counts.items(), accumulate(self._counts.values(), initial=0), strict=False
        ):
            begin, end = max(start - first, 0), min(stop - first, count)
            if begin < end:
                pieces.append(np.fromfile(part.with_suffix(suffix), row, end - begin, offset=begin * row.itemsize))
        return np.concatenate(pieces)
