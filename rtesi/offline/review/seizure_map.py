"""A seizure's map at any time, summed from the recording as the live one was from the stream."""

from functools import lru_cache, partial

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S
from rtesi.offline.review.placing import before_onset
from rtesi.offline.review.results import Event, Results
from rtesi.offline.review.signal import Imager, Signal
from rtesi.tracking.ictal.course import mapped_at
from rtesi.tracking.ictal.evidence import WHITE_SHARE, WINDOW_S, Evidence, rhythm_window
from rtesi.tracking.ictal.noise import noise_near

_FIRST_WINDOWS = 8  # Before so many have passed, the map is of them: about the first that a live viewer saw.
_GUESSED_S = 20.0  # Of a course that was not stored, up to the cursor. The map remembers no more.


class SeizureMapper:
    def __init__(self, signal: Signal, results: Results) -> None:
        self._signal, self._results = signal, results
        self._before = lru_cache(maxsize=1)(partial(before_onset, signal))

    def at(self, time_s: float, event: Event, imager: Imager) -> tuple[Floats, float] | None:
        """Each parcel's evidence, and the rhythm in Hz. None if no rhythm has been clear of late."""
        signal, course = self._signal, self._results.course_of(event)
        course = self._guessed_course(time_s, event, imager) if course is None else course
        rows, weights = mapped_at(course, max(time_s, course[:_FIRST_WINDOWS, 0].max()))
        if not len(rows):
            return None
        cleaned = signal.read(rows[0, 0] - WINDOW_S - HOP_S, rows[-1, 0] + HOP_S)
        eeg_v, count = cleaned.samples_v @ imager.sensors.to_electrodes, round(WINDOW_S * signal.rate_hz)
        stops = len(eeg_v) - np.round((cleaned.last_s - rows[:, 0]) * signal.rate_hz).astype(int)
        windows = [
            rhythm_window(eeg_v[stop - count : stop], signal.rate_hz, frequency_hz)  # None, if a gap is in it.
            for stop, frequency_hz in zip(stops, rows[:, 1], strict=True)
        ]
        if not any(windows):
            return None
        scan, before_v = signal.inverter.scan, self._before(event.start_s) @ imager.sensors.to_electrodes
        eyes = signal.setup.model.eye_fields
        noise = noise_near(before_v, signal.rate_hz, rows[-1, 1], scan.background(WHITE_SHARE), eyes)
        prior = signal.setup.settings.seizure.temporal_prior
        named_hz = event.frequency_near(time_s) or float(rows[-1, 1])  # The course may follow a harmonic.
        return Evidence(scan, windows, weights, imager.sensors, noise, prior).picture, named_hz

    def _guessed_course(self, time_s: float, event: Event, imager: Imager) -> Floats:
        """For a seizure that goes on, is from an earlier release, or was added by the reader."""
        first_s = max(event.start_s + WINDOW_S / 2, time_s - _GUESSED_S)
        times_s = np.arange(first_s, max(time_s + 1e-3, first_s + _FIRST_WINDOWS * HOP_S), HOP_S)
        if event.rhythms:
            return np.array([(at_s, event.frequency_near(at_s)) for at_s in times_s])
        last_s = min(times_s[-1], self._signal.stop_s)
        frequency_hz = imager.strongest_hz(np.nan_to_num(self._signal.read(last_s - WINDOW_S, last_s).samples_v))
        return np.column_stack([times_s, np.full(len(times_s), frequency_hz)])
