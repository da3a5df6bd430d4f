"""A seizure's phase flow at any time, measured from the recording as the live one was from the stream."""

from functools import cached_property, lru_cache

import numpy as np
from msgspec import structs

from rtesi.core.arrays import Complexes, Floats
from rtesi.messages.rhythms import Flow
from rtesi.offline.review.results import Event
from rtesi.offline.review.signal import SAMPLE_S, Imager, Signal
from rtesi.tracking.episode import band_around
from rtesi.tracking.rhythms.flow import CHANCE_TO_SHOW, MEMORY_S, SPAN_S, MeanFlow, second_of
from rtesi.tracking.rhythms.waves import WaveModel

_REMEMBERED_S = round(2 * MEMORY_S)  # What is older has faded to a seventh.


class SeizureFlow:
    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self._second = lru_cache(maxsize=4 * _REMEMBERED_S)(self._read_second)
        self._frame = lru_cache(maxsize=1)(self._new_frame)

    @cached_property
    def _waves(self) -> WaveModel:
        return WaveModel(self._signal.setup.model)

    def at(self, time_s: float, event: Event, imager: Imager) -> Flow | None:
        """Of the whole seconds from the onset to `time_s`."""
        ends_s = np.arange(event.start_s + SPAN_S, min(time_s, event.stop_s))[-_REMEMBERED_S:].tolist()
        guess_hz = 0.0
        if ends_s and not event.rhythms:  # The reader added it.
            latest_v = self._signal.read(ends_s[-1] - SAMPLE_S, ends_s[-1]).samples_v
            guess_hz = imager.strongest_hz(np.nan_to_num(latest_v))
        return self._frame(tuple((end_s, event.frequency_near(end_s) or guess_hz) for end_s in ends_s), imager)

    def _read_second(self, end_s: float, rhythm_hz: float, imager: Imager) -> tuple[Floats, Complexes, Floats] | None:
        samples_v, sensors = np.nan_to_num(self._signal.read(end_s - SPAN_S, end_s).samples_v), imager.sensors
        to_electrodes = sensors.to_electrodes.astype(np.float32)
        return second_of(samples_v, self._signal.rate_hz, band_around(rhythm_hz), to_electrodes, self._waves, sensors)

    def _new_frame(self, rhythms: tuple[tuple[float, float], ...], imager: Imager) -> Flow | None:
        flow = MeanFlow(len(imager.sensors.good))
        for second in filter(None, (self._second(*rhythm, imager) for rhythm in rhythms)):
            flow.add(*second, np.exp(-1 / MEMORY_S))
        wave = flow.traced(self._waves, self._signal.inverter, imager.sensors, CHANCE_TO_SHOW)
        if wave is None:
            return None
        return Flow(time_s=rhythms[-1][0], band_hz=band_around(rhythms[-1][1]), **structs.asdict(wave))
