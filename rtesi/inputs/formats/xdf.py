"""XDF, through pyxdf, which has no way to read in pieces."""

import logging
from collections.abc import Iterator
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
import pyxdf

from rtesi.core.errors import InputError
from rtesi.core.signals import Chunk, Marker
from rtesi.inputs.description import describe, text_of
from rtesi.inputs.formats.base import Recording, markers_between


class XdfRecording(Recording):
    def __init__(self, path: Path, stream_name: str) -> None:
        super().__init__()
        errors, logger = BufferingHandler(1000), logging.getLogger("pyxdf")
        errors.setLevel(logging.ERROR)
        logger.addHandler(errors)
        try:
            streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)  # Dejittering would hide gaps.
        finally:
            logger.removeHandler(errors)
        streams = [stream for stream in streams if len(stream["time_stamps"])]
        signals = [stream for stream in streams if isinstance(stream["time_series"], np.ndarray)]
        names = [f"{text_of(stream['info'], 'name')}#{stream['info']['stream_id']}" for stream in signals]
        fitting = [
            stream
            for stream, name in zip(signals, names, strict=True)
            if (
                stream_name in (name, name.rpartition("#")[0])
                if stream_name
                else text_of(stream["info"], "type").upper() == "EEG"
            )
        ]
        if len(fitting) != 1:
            raise InputError(
                f"{path} holds {'several EEG streams' if fitting else 'no EEG stream'} among its signals "
                f"({', '.join(names) or 'none'}). Set input.stream to the one to use."
            )
        self._samples, self._stamps_s = fitting[0]["time_series"], fitting[0]["time_stamps"]
        self.source = describe(fitting[0]["info"])
        self.sample_count = len(self._stamps_s)
        self._markers = [
            Marker(float(stamp), " ".join(map(str, values)))
            for stream in streams
            if float(text_of(stream["info"], "nominal_srate")) == 0 and stream is not fitting[0]
            for stamp, values in zip(stream["time_stamps"], stream["time_series"], strict=True)
        ]
        if self.source.rate_hz and (errors.buffer or "footer" not in fitting[0]):
            self.note_cut_off(self.sample_count)

    def chunks(self) -> Iterator[Chunk]:
        markers = markers_between(self._markers, self._stamps_s[0], np.inf)
        for start in range(0, self.sample_count, self.piece_samples):
            piece = slice(start, start + self.piece_samples)
            yield Chunk(self._samples[piece], self._stamps_s[piece], markers if start == 0 else ())
