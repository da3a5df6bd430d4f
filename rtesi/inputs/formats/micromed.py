"""Micromed TRC, through Neo."""

from itertools import accumulate
from pathlib import Path

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Marker, Source, check_size
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.timeline import Pause, pauses_between


class MicromedRecording(Recording):
    def __init__(self, path: Path) -> None:
        from neo.rawio import MicromedRawIO  # Slow to import, and needed by no other format.

        super().__init__()
        self._reader = reader = MicromedRawIO(str(path))
        try:
            reader.parse_header()
        except NotImplementedError as error:
            raise InputError(f"{path} is a Micromed file from before System 98. Export it as EDF+.") from error
        self._channels = channels = reader.header["signal_channels"]
        rate_hz, count = reader.get_signal_sampling_rate(0), len(channels)
        check_size(path.name, count, rate_hz)
        block = reader.raw_annotations["blocks"][0]
        references = block["segments"][0]["signals"][0]["__array_annotations__"]["ground"]
        labels = tuple(
            f"{name.strip()}-{reference.strip()}".rstrip("-")
            for name, reference in zip(channels["name"], references, strict=True)
        )
        self.source = Source(
            path.name, rate_hz, labels, ("",) * count, tuple(map(str, channels["units"])), (1.0,) * count
        )
        self._segments = range(reader.segment_count(0))
        self._firsts = list(accumulate((reader.get_signal_size(0, s, 0) for s in self._segments), initial=0))
        self.sample_count = self._firsts[-1]
        # In a file that was cut from a longer one, the header's time is the original's, and says nothing sure of this.
        self.start = None if reader.segment_t_start(0, 0) else block["rec_datetime"]

    def _samples(self, start: int, stop: int) -> Floats:
        stored = [
            self._reader.get_analogsignal_chunk(0, segment, max(start, first) - first, min(stop, end) - first, 0)
            for segment, first, end in zip(self._segments, self._firsts, self._firsts[1:], strict=False)
            if first < stop and end > start
        ]
        return np.concatenate(stored) * self._channels["gain"] + self._channels["offset"]

    def _pauses(self) -> list[Pause]:
        starts = [(self._firsts[segment], self._reader.segment_t_start(0, segment)) for segment in self._segments]
        return pauses_between(starts, self.source.rate_hz, 0.5 / self.source.rate_hz)

    def _stored_markers(self) -> list[Marker]:
        markers, rate_hz, first_s = [], self.source.rate_hz, self._reader.segment_t_start(0, 0)
        for segment in self._segments:
            for kind in range(self._reader.event_channels_count()):
                samples, lengths, texts = self._reader.get_event_timestamps(0, segment, kind)
                markers += [
                    Marker(int(at) / rate_hz - first_s, str(text).partition("\x00")[0], int(length) / rate_hz)
                    for at, length, text in zip(
                        samples, 0 * samples if lengths is None else lengths, texts, strict=True
                    )
                ]
        return markers
