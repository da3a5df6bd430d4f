"""The chunks of an XDF file. pyxdf can only load a file whole, which a night's recording does not allow."""

import struct
from array import array
from dataclasses import dataclass, field
from typing import Any, BinaryIO
from xml.etree.ElementTree import ParseError

import numpy as np
import scipy
from defusedxml.ElementTree import fromstring

from rtesi.core.arrays import Floats
from rtesi.core.markers import code_text
from rtesi.core.signals import Marker
from rtesi.inputs.description import text_of, tree_of

_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _BOUNDARY, _STREAM_FOOTER = range(1, 7)
_BOUNDARY_BYTES = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_TYPES = {"int8": "i1", "int16": "<i2", "int32": "<i4", "int64": "<i8", "float32": "<f4", "double64": "<f8"}
_MAX_CHUNK_BYTES = 1 << 30
_RESET_S = 1.0  # No drift moves a clock's offset this far between two measurements.
_SMOOTHED_OFFSETS = 7  # A single measurement can be off by a slow round trip.
_DAMAGE = (ValueError, IndexError, KeyError, struct.error, ParseError)


def _count(content: bytes, at: int) -> tuple[int, int]:
    """An integer that begins with its own width, and where it ends."""
    width = content[at]
    if width not in (1, 4, 8) or at + width >= len(content):
        raise ValueError("not a length")
    return int.from_bytes(content[at + 1 : at + 1 + width], "little"), at + 1 + width


class Stream:
    """One stream's header, and where its samples are."""

    def __init__(self, number: int, info: Any) -> None:
        self.number, self.info, self.has_footer = number, info, False
        self.rate_hz, self.width = float(text_of(info, "nominal_srate")), int(text_of(info, "channel_count"))
        kind = text_of(info, "channel_format")
        self.row = None if kind == "string" else np.dtype((_TYPES[kind], (self.width,)))
        # For each chunk: its place in the file, its size, its first sample's index, and the stamp before that sample.
        self.places, self.sizes, self.firsts, self._before_s = array("q"), array("q"), array("q", [0]), array("d", [0])
        self.offsets: list[tuple[int, float, float]] = []  # Place in the file, time on the stream's clock, offset.

    def add(self, place: int, content: bytes) -> None:
        stamps_s = self._decode(content, self._before_s[-1])[0]
        if len(stamps_s):
            self.places.append(place)
            self.sizes.append(len(content))
            self.firsts.append(self.firsts[-1] + len(stamps_s))
            self._before_s.append(stamps_s[-1])

    def chunk(self, file: BinaryIO, number: int) -> tuple[Floats, Any]:
        """Stamps on the stream's own clock, and values: an array, or lists of texts."""
        file.seek(self.places[number])
        return self._decode(file.read(self.sizes[number]), self._before_s[number])

    def _decode(self, content: bytes, before_s: float) -> tuple[Floats, Any]:
        count, at = _count(content, 0)
        if count > len(content):
            raise ValueError("more samples than bytes")
        if self.row is not None and len(content) - at == count * (9 + self.row.itemsize):
            samples = np.frombuffer(content, [("width", "u1"), ("stamp", "<f8"), ("values", self.row)], offset=at)
            if (samples["width"] == 8).all() and np.isfinite(samples["stamp"]).all():
                return samples["stamp"], samples["values"]
        stamps_s, period_s = np.empty(count), 1 / self.rate_hz if self.rate_hz else 0.0
        values: list[Any] = []
        for sample in range(count):
            if content[at] not in (0, 8):
                raise ValueError("not a stamp")
            stamp_s = struct.unpack_from("<d", content, at + 1)[0] if content[at] else np.nan
            stamps_s[sample] = before_s = stamp_s if abs(stamp_s) < np.inf else before_s + period_s
            at += 1 + content[at]
            if self.row is not None:
                values.append(content[at : (at := at + self.row.itemsize)])
                continue
            values.append([])
            for _ in range(self.width):
                size, at = _count(content, at)
                values[-1].append(content[at : (at := at + size)].decode(errors="replace"))
        if at != len(content):
            raise ValueError("not the chunk's length")
        return stamps_s, values if self.row is None else np.frombuffer(b"".join(values), self.row)


class Clocks:
    """From a stream's clock to the recorder's, across any restart of the sender."""

    def __init__(self, stream: Stream) -> None:
        measured = np.array(stream.offsets, float).reshape(-1, 3)
        measured = measured[np.isfinite(measured).all(axis=1)]
        resets = (np.diff(measured[:, 1]) < 0) | (np.abs(np.diff(measured[:, 2])) > _RESET_S)
        spells = [spell for spell in np.split(measured, np.flatnonzero(resets) + 1) if len(spell)]
        # A lone measurement is what an outlet leaves as it closes.
        self._spells = [spell for spell in spells if len(spell) > 1] or spells[:1]
        for spell in self._spells:
            spell[:, 2] = scipy.ndimage.median_filter(spell[:, 2], _SMOOTHED_OFFSETS, mode="nearest")

    def convert(self, stamps_s: Floats, place: int) -> Floats:
        """For the chunk at this place in the file. Near a restart, each stamp goes with the clock that it is nearer."""
        if not self._spells:
            return stamps_s
        following = sum(spell[-1, 0] < place for spell in self._spells)
        is_inside = following < len(self._spells) and self._spells[following][1:2, 0] < place
        near = self._spells[following if is_inside else max(0, following - 1) : following + 1]
        offsets_s = np.array([np.interp(stamps_s, spell[:, 1], spell[:, 2]) for spell in near])
        if len(near) == 1:
            return stamps_s + offsets_s[0]
        distances_s = [np.abs(stamps_s - near[0][-1, 1]), np.abs(stamps_s - near[1][0, 1])]
        return stamps_s + np.where(distances_s[0] <= distances_s[1], *offsets_s)


@dataclass
class Contents:
    """What one pass through a file finds."""

    streams: dict[int, Stream] = field(default_factory=dict)
    began: str = ""
    is_damaged: bool = False


def index_chunks(file: BinaryIO) -> Contents:
    contents, end, at = Contents(), file.seek(0, 2), 4
    while at < end:
        try:
            file.seek(at)
            size, used = _count(file.read(11), 0)
            if not 2 <= size <= min(_MAX_CHUNK_BYTES, end - at - used):
                raise ValueError("not a chunk's length")
            file.seek(at + used)
            _take(contents, at + used, file.read(size))
            at += used + size
        except _DAMAGE:
            contents.is_damaged = True
            at = _next_boundary(file, at + 1, end)
    return contents


def _take(contents: Contents, place: int, chunk: bytes) -> None:
    tag, number = int.from_bytes(chunk[:2], "little"), int.from_bytes(chunk[2:6], "little")
    if tag == _FILE_HEADER:
        contents.began = chunk.partition(b"<datetime>")[2].partition(b"<")[0].decode(errors="replace")
    elif tag == _STREAM_HEADER:
        contents.streams[number] = Stream(number, tree_of(fromstring(chunk[6:].decode(errors="replace"))))
    elif tag == _SAMPLES:
        contents.streams[number].add(place + 6, chunk[6:])
    elif tag == _CLOCK_OFFSET:
        time_s, offset_s = struct.unpack("<dd", chunk[6:])
        contents.streams[number].offsets.append((place, time_s, offset_s))
    elif tag == _STREAM_FOOTER:
        contents.streams[number].has_footer = True


def _next_boundary(file: BinaryIO, at: int, end: int) -> int:
    size = 1 << 20
    for start in range(at, end, size):
        file.seek(start)
        if (found := file.read(size + len(_BOUNDARY_BYTES)).find(_BOUNDARY_BYTES)) >= 0:
            return start + found + len(_BOUNDARY_BYTES)
    return end


def markers_in(stream: Stream, file: BinaryIO) -> list[Marker]:
    """On the recorder's clock."""
    clocks, markers = Clocks(stream), []
    for number, place in enumerate(stream.places):
        stamps_s, values = stream.chunk(file, number)
        rows = zip(clocks.convert(stamps_s, place), values, strict=True)
        markers += [Marker(float(stamp_s), " ".join(map(code_text, row))) for stamp_s, row in rows]
    return markers
