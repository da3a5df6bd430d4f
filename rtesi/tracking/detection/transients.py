"""What a spike looks like, and what only resembles one."""

import numpy as np

from rtesi.core.arrays import Floats

_WIDTH_S = 0.016  # Of the kernel, which then peaks at 14 Hz.
_SMOOTHING_S = 0.007  # Which halves 27 Hz.


def kernel_matrix(block: int, rate_hz: float) -> Floats:
    """Convolution of one block with a Mexican hat, as a matrix: for so few samples one product beats any filter."""
    reach = round(4 * _WIDTH_S * rate_hz)
    lags = np.arange(-reach, reach + 1) / rate_hz / _WIDTH_S
    hat = (1 - lags**2) * np.exp(-(lags**2) / 2)
    return np.array([np.pad(hat - hat.mean(), (row, block - 1 - row)) for row in range(block)], np.float32)


def is_blink(field: Floats, nearby_v: Floats, blink: Floats) -> bool:
    """A blink itself, which is positive on the forehead where a spike is negative, or a ripple on a much larger one."""
    likeness, middle = np.corrcoef(field, blink)[0, 1], len(nearby_v) // 2
    size_v = np.ptp(nearby_v[middle - len(nearby_v) // 6 : middle + 1] @ field) * np.abs(field).max() / (field @ field)
    return bool(likeness > 0.65 or likeness < -0.85 or np.ptp(nearby_v @ blink) / (blink @ blink) > 2.5 * size_v)


def points_one_way(course: Floats) -> bool:
    """Spikes do, where the waves of a spindle or a burst of alpha go as far up as down."""
    return bool(np.mean(course**3) > 0.5 * np.mean(course**2) ** 1.5)


def is_spike_shaped(wave: Floats, rate_hz: float, least_return: float = 0.5, narrowest_s: float = 0.018) -> bool:
    """Up and down again within 120 ms, unlike a step or a blink, and wider than a muscle's twitch."""
    middle = len(wave) // 2
    peak = wave[middle - 1 : middle + 2].max()
    rise, fall = peak - wave[:middle].min(), peak - wave[middle:].min()
    width_s = np.sum(wave > peak - min(rise, fall) / 2) / rate_hz
    return bool(min(rise, fall) > least_return * max(rise, fall) and narrowest_s <= width_s <= 0.065)


def muscle_share(nearby_v: Floats, field: Floats, rate_hz: float) -> float:
    """Where the field is strongest: the RMS of the fast activity around a transient, against that transient's size."""
    lags = np.arange(-round(2.5 * _SMOOTHING_S * rate_hz), round(2.5 * _SMOOTHING_S * rate_hz) + 1)
    bell, wave = np.exp(-((lags / rate_hz / _SMOOTHING_S) ** 2) / 2), nearby_v[:, np.abs(field).argmax()]
    smooth = np.convolve(wave, bell / bell.sum(), "valid")
    fast, third = wave[lags[-1] : -lags[-1]] - smooth, len(smooth) // 3
    return float(fast.std() / (np.ptp(smooth[third:-third]) + 1e-12))
