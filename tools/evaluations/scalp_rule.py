"""The rule to beat, which uses no head model.

It alarms on a narrow 3–14 Hz peak, far over its own baseline, on two channels for 8 s. Its side is the temporal
chain that gained more 3–9 Hz power over the whole alarm, which is hindsight that rtesi's origin does not have.
"""

import numpy as np
from scipy import signal

from rtesi.core.arrays import Floats

CHAINS = {"left": ("F7", "T7", "P7"), "right": ("F8", "T8", "P8")}
RISE, NARROWNESS, SECONDS = 8.0, 0.4, 8


def scalp_rule(eeg: Floats, rate_hz: float, electrodes: tuple[str, ...]) -> list[tuple[float, float, str]]:
    """Each alarm's time, end and side, from average-referenced (samples, electrodes)."""
    size = round(2 * rate_hz)
    frequencies, times_s, power = signal.spectrogram(eeg.T, rate_hz, "hann", size, size // 2)
    band = power[:, (frequencies >= 3) & (frequencies <= 14)]
    peaks = np.lib.stride_tricks.sliding_window_view(band, 3, axis=1).sum(axis=3).max(axis=1)
    slow = power[:, (frequencies >= 3) & (frequencies <= 9)].sum(axis=1)
    alarms, quiet, run = [], list(range(10)), 0
    for now in range(10, len(times_s)):
        known = quiet[-60:]
        rhythmic = (peaks[:, now] > RISE * np.median(peaks[:, known], axis=1)) & (
            peaks[:, now] > NARROWNESS * band[:, :, now].sum(axis=1)
        )
        run = run + 1 if rhythmic.sum() >= 2 else 0
        if run == SECONDS and not (alarms and now - alarms[-1][1] < 30):
            alarms.append([now, now + 1, np.median(slow[:, known], axis=1)])
        elif run >= SECONDS:
            alarms[-1][1] = now + 1
        elif not run:
            quiet.append(now)

    def side_of(gained: Floats) -> str:
        return max(CHAINS, key=lambda side: gained[np.isin(electrodes, CHAINS[side])].sum())

    return [
        (times_s[start] + 1, times_s[stop - 1] + 1, side_of(slow[:, start - SECONDS : stop].mean(axis=1) - usual))
        for start, stop, usual in alarms
    ]
