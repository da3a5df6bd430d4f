"""Simulated EEG for tests, and ways to send or save it."""

import threading
import time
from functools import cache

import edfio
import numpy as np

from rtesi import Pipeline
from rtesi.core.signals import Source
from rtesi.inputs import lsl
from rtesi.simulation.head import cap, different_head
from rtesi.simulation.noise import background
from rtesi.simulation.sources import peaking_at, region_centre, seizure, waxing_rhythm

RATE_HZ = 250
NAMES = cap(19)


@cache
def head(electrodes=NAMES):
    return different_head(electrodes, skull_s_m=None, moved_mm=4)


def times_of(duration_s, rate_hz=RATE_HZ):
    return np.arange(round(duration_s * rate_hz)) / rate_hz


def quiet_uv(duration_s, electrodes=NAMES, rate_hz=RATE_HZ):
    return 1e6 * background(head(electrodes), round(duration_s * rate_hz), rate_hz, np.random.default_rng(0))


def field_of(region, electrodes=NAMES, radius_mm=20.0):
    return peaking_at(head(electrodes).patch_fields(region_centre(head(electrodes).cortex, region), radius_mm), 1)


def alpha_uv(duration_s, electrodes=NAMES, rate_hz=RATE_HZ, region="lh.lateraloccipital"):
    rhythm = waxing_rhythm(times_of(duration_s, rate_hz), 10, np.random.default_rng(0)).real
    return quiet_uv(duration_s, electrodes, rate_hz) + 60 * np.outer(rhythm, field_of(region, electrodes))


def seizure_uv(duration_s=50, electrodes=NAMES, rate_hz=RATE_HZ, region="rh.middletemporal", span_s=(16, 32), **more):
    own = head(electrodes)
    discharge, _ = seizure(own, times_of(duration_s, rate_hz), region_centre(own.cortex, region), span_s, **more)
    early = discharge[: round((span_s[0] + 4) * rate_hz)]
    return quiet_uv(duration_s, electrodes, rate_hz) + discharge * 90 / np.abs(early).max()


def run(samples, labels=NAMES, rate_hz=RATE_HZ, stamps_s=None, settings=None, **options):
    """The summary and the messages. A tracker that raised would only leave a notice, so that fails here."""
    pipeline = Pipeline(labels, rate_hz, settings=settings, **options)
    messages = pipeline.push(samples, stamps_s).messages + pipeline.finish()
    assert not of_type(messages, "fault")
    return pipeline.summary, messages


def of_type(messages, *kinds):
    return [message for message in messages if getattr(message, "type", None) in kinds]


def distance_mm(first, second):
    return np.linalg.norm(np.subtract(first.position_mm, second.position_mm))


def write_edf(path, samples, labels=NAMES, rate_hz=RATE_HZ, unit="uV", annotations=()):
    signals = [
        edfio.EdfSignal(np.ascontiguousarray(x, float), rate_hz, label=label, physical_dimension=unit)
        for label, x in zip(labels, samples.T, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(*note) for note in annotations] or None).write(path)
    return path


class Amplifier:
    """Sends samples over real LSL: any `rush` at once with stamps in the past, and then in real time."""

    def __init__(self, name, samples_uv, labels=NAMES, rate_hz=RATE_HZ, source_id="amplifier"):
        count = len(labels)
        self._samples, self._rate_hz, self._clock = samples_uv, rate_hz, lsl.library().local_clock
        self.outlet = lsl.open_outlet(
            Source(name, rate_hz, tuple(labels), ("EEG",) * count, ("uV",) * count, (1.0,) * count, source_id), "EEG"
        )
        self.paused, self.offset_s, self.sent, self._closing = False, 0.0, 0, threading.Event()
        self.to_lose = 0  # Samples, from the next chunk.
        self.jitter_s = 0.0  # Each chunk's stamps are off by up to this, either way.

    def start(self, rush_s=12.0, chunk_s=0.004):
        self._chunk_s = chunk_s
        self._thread = threading.Thread(target=self._send, args=(rush_s,), daemon=True)
        self._thread.start()
        return self

    def _send(self, rush_s):
        while not (self._closing.is_set() or self.outlet.wait_for_consumers(0.1)):
            pass
        self.began_s, done, random = self._clock() - rush_s, 0, np.random.default_rng(0)
        while not self._closing.wait(self._chunk_s):
            due = np.arange(done, int((self._clock() - self.began_s) * self._rate_hz))
            done += len(due)
            if self.to_lose and len(due) > self.to_lose:
                due, self.to_lose = due[self.to_lose :], 0
            if len(due) and not self.paused:
                stamps_s = self.began_s + self.offset_s + due / self._rate_hz
                stamps_s += self.jitter_s * random.uniform(-1, 1)
                self.outlet.push_chunk(self._samples[due % len(self._samples)], stamps_s.tolist())
                self.sent += len(due)

    def pause(self):
        self.paused = True
        time.sleep(0.05)

    def close(self):
        self._closing.set()
        self._thread.join()
        self.outlet = None
