"""How far a rhythm stands above the 1/f background."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from rtesi.config.parts import Band
from rtesi.core.arrays import Floats

LEAST_PEAK_DB = 3.0  # A minute of noise reaches about half of that.
SEGMENT_S = 2.0
_FITTED_HZ, _ALPHA_HZ = (2.0, 40.0), (7.0, 14.0)


@dataclass(frozen=True, eq=False)
class Peak:
    frequency_hz: float
    height_db: float
    frequencies_hz: Floats
    power_db: Floats
    background_db: Floats


def find_peak(samples: Floats, rate_hz: float, band_hz: Band) -> Peak:
    """The band's highest point over a power law, which is fitted beside the band and beside alpha."""
    hz, power = signal.welch(samples, rate_hz, nperseg=min(len(samples), round(SEGMENT_S * rate_hz)))
    shown = (hz >= min(_FITTED_HZ[0], band_hz[0])) & (hz <= max(_FITTED_HZ[1], band_hz[1]))
    hz, power_db = hz[shown], 10 * np.log10(power[shown] + 1e-300)
    is_fitted = ((hz <= _ALPHA_HZ[0]) | (hz >= _ALPHA_HZ[1])) & ((hz <= band_hz[0] - 1) | (hz >= band_hz[1] + 1))
    is_fitted = is_fitted if np.count_nonzero(is_fitted) > 2 else np.ones_like(is_fitted)
    background_db = np.polyval(np.polyfit(np.log(hz[is_fitted]), power_db[is_fitted], 1), np.log(hz))
    heights_db = power_db - background_db
    at = int(np.argmax(np.where(np.abs(hz - hz.clip(*band_hz)) <= 0.5 / SEGMENT_S, heights_db, -np.inf)))
    return Peak(float(hz[at]), float(heights_db[at]), hz, power_db, background_db)
