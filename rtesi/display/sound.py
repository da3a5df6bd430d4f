"""The alarm's tone, and whether this machine can play it. No Qt here."""

import ctypes
import math
import threading
import time
from collections.abc import Generator
from contextlib import suppress
from functools import cache
from typing import Literal

import numpy as np

Tone = Literal["alarm", "soft", "none"]
RATE_HZ = 44_100
# Each pulse's start in seconds and its pitch in Hz, the level, and how often the whole is played.
_TONES: dict[Tone, tuple[tuple[tuple[float, float], ...], float, float]] = {
    "alarm": (((0.0, 880), (0.22, 880), (0.44, 880), (0.86, 880), (1.08, 1175)), 0.9, 2.5),
    "soft": (((0.0, 523), (0.3, 415)), 0.25, 15.0),
    "none": ((), 0.0, 30.0),  # Silence is played too, so that a fault shows before there is an alarm.
}
_PULSE_S, _EDGE_S = 0.16, 0.02
_MARGIN_S = 0.3  # Of silence at each end: a speaker may wake late, and is closed with samples still in its buffer.
_PATIENCE_S = 5.0


@cache
def samples_of(tone: Tone) -> np.ndarray:
    """int16. Its harmonics let a listener tell where it comes from."""
    pulses, level, _ = _TONES[tone]
    times_s = np.arange(-_MARGIN_S, max((at + _PULSE_S for at, _ in pulses), default=0) + _MARGIN_S, 1 / RATE_HZ)
    wave = np.zeros(len(times_s))
    for start_s, hz in pulses:
        envelope = (np.minimum(times_s - start_s, start_s + _PULSE_S - times_s) / _EDGE_S).clip(0, 1)
        wave += envelope * sum(np.sin(2 * np.pi * n * hz * times_s) / n for n in range(1, 5))
    return (32767 * level * wave / max(1, np.abs(wave).max())).astype(np.int16)


@cache
def _hush_alsa() -> object:
    """With no device, it would print dozens of lines at each try. The handler is returned so that it stays alive."""
    handler = ctypes.CFUNCTYPE(None)(lambda: None)
    with suppress(OSError):
        ctypes.CDLL("libasound.so.2").snd_lib_error_set_handler(handler)
    return handler


def play(tone: Tone) -> str:
    """Why it could not be played, or nothing. The device is opened each time, since the default one may change."""
    try:
        import miniaudio
    except ImportError:
        return "miniaudio is not installed. Install rtesi[display]"
    _hush_alsa()
    done = threading.Event()

    def pieces() -> Generator[bytes, int, None]:
        samples, count = samples_of(tone), (yield b"")
        while len(samples):
            piece, samples = samples[:count], samples[count:]
            count = yield piece.tobytes()
        done.set()

    real = [backend for backend in miniaudio.Backend if backend.name not in ("NULL", "CUSTOM")]
    try:
        with miniaudio.PlaybackDevice(nchannels=1, sample_rate=RATE_HZ, buffersize_msec=80, backends=real) as device:
            next(stream := pieces())
            device.start(stream)
            return "" if done.wait(_PATIENCE_S) else "the sound device takes no samples. Check it"
    except miniaudio.MiniaudioError:
        return "no sound device can be opened. Connect a speaker"


class Sounder:
    """One for all of a viewer's windows. It plays on a thread, since a device can block."""

    def __init__(self) -> None:
        self.is_muted = False
        self._failure, self._thread = "", threading.Thread()
        self._tone: Tone = "none"
        self._played_at = -math.inf

    @property
    def warning(self) -> str:
        is_stuck = self._thread.is_alive() and time.monotonic() - self._played_at > 2 * _PATIENCE_S
        if failure := "the sound device does not answer. Check it" if is_stuck else self._failure:
            return f"NO SOUND: {failure}."
        return "MUTED: alarms make no sound here." * self.is_muted

    def keep_sounding(self, tone: Tone) -> None:
        """Call it several times a second."""
        tone, now = "none" if self.is_muted else tone, time.monotonic()
        if not self._thread.is_alive() and (tone != self._tone or now - self._played_at >= _TONES[tone][2]):
            self._tone, self._played_at = tone, now
            self._thread = threading.Thread(target=self._play, args=(tone,), daemon=True, name="sound")
            self._thread.start()

    def _play(self, tone: Tone) -> None:
        try:
            self._failure = play(tone)
        except Exception as error:  # Whatever went wrong, the silence must show.
            self._failure = repr(error)

    def close(self) -> None:
        if self._thread.is_alive():
            self._thread.join(2.0)
