"""XDF, as LabRecorder writes it: one EEG stream, and the marker streams beside it."""

import gzip
import shutil
import tempfile
import weakref
from bisect import bisect_left, bisect_right
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Marker
from rtesi.inputs.description import describe, text_of
from rtesi.inputs.formats.jitter import HEAD_SAMPLES, measure_rate
from rtesi.inputs.formats.stamped import StampedRecording
from rtesi.inputs.formats.xdf_chunks import Clocks, Stream, index_chunks, markers_in

_MAX_MARKERS = 200_000  # An irregular stream of numbers with more samples than this is a signal, such as gaze.


class XdfRecording(StampedRecording):
    def __init__(self, path: Path, stream_name: str) -> None:
        super().__init__()
        self._file = _seekable(path)
        weakref.finalize(self, self._file.close)
        if self._file.read(4) != b"XDF:":
            raise InputError(f"{path} does not begin as an XDF file does. Copy or export it again.")
        contents = index_chunks(self._file)
        streams = [stream for stream in contents.streams.values() if stream.firsts[-1]]
        self._stream = eeg = _choose(path, [stream for stream in streams if stream.row is not None], stream_name)
        self._marker_streams = [
            stream
            for stream in streams
            if stream is not eeg and (stream.row is None or not stream.rate_hz) and stream.firsts[-1] <= _MAX_MARKERS
        ]
        self._clocks, self.source, self.sample_count = Clocks(eeg), describe(eeg.info), eeg.firsts[-1]
        if not self.source.rate_hz:
            self.source = replace(self.source, rate_hz=measure_rate(self._stamps_s(0, HEAD_SAMPLES)))
            self.warnings.append(f"The stream declares no rate; its stamps give {self.source.rate_hz:g} Hz.")
        if self.source.rate_hz and (contents.is_damaged or not eeg.has_footer):
            self.note_cut_off(self.sample_count)
        with suppress(ValueError):
            self.start = datetime.fromisoformat(contents.began)

    def _span(self, start: int, stop: int) -> tuple[range, slice]:
        """The chunks that hold these samples, and where in them the samples are."""
        firsts = self._stream.firsts
        first = bisect_right(firsts, start) - 1
        numbers = range(first, bisect_left(firsts, min(stop, self.sample_count)))
        return numbers, slice(start - firsts[first], stop - firsts[first])

    def _stamps_s(self, start: int, stop: int) -> Floats:
        (numbers, inside), stream = self._span(start, stop), self._stream
        pieces = [self._clocks.convert(stream.chunk(self._file, n)[0].copy(), stream.places[n]) for n in numbers]
        return np.concatenate(pieces)[inside]

    def _rows(self, start: int, stop: int) -> Floats:
        numbers, inside = self._span(start, stop)
        return np.concatenate([self._stream.chunk(self._file, number)[1] for number in numbers])[inside]

    def _placed_markers(self) -> list[Marker]:
        return self._by_stamp([marker for stream in self._marker_streams for marker in markers_in(stream, self._file)])


def _seekable(path: Path) -> BinaryIO:
    """A compressed file is unpacked to disk, as far as it goes."""
    if path.suffix.lower() not in (".gz", ".xdfz"):
        return path.open("rb")
    unpacked: Any = tempfile.TemporaryFile()  # noqa: SIM115 (on Windows it is a wrapper, not a BinaryIO)
    with gzip.open(path) as packed, suppress(EOFError):
        shutil.copyfileobj(packed, unpacked)
    unpacked.seek(0)
    return unpacked


def _choose(path: Path, signals: list[Stream], wanted: str) -> Stream:
    names = [f"{text_of(stream.info, 'name')}#{stream.number}" for stream in signals]
    fitting = [
        stream
        for stream, name in zip(signals, names, strict=True)
        if (wanted in (name, name.rpartition("#")[0]) if wanted else text_of(stream.info, "type").upper() == "EEG")
    ]
    if not fitting and not wanted:  # A stream need not state its type.
        fitting = [stream for stream in signals if stream.rate_hz and not text_of(stream.info, "type")]
    if len(fitting) != 1:
        raise InputError(
            f"{path} holds {'several EEG streams' if fitting else 'no EEG stream'} among its signals "
            f"({', '.join(names) or 'none'}). Set input.stream to the one to use."
        )
    return fitting[0]
