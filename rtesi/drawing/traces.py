"""How EEG is laid out on a page, the same on screen and in the report. Negative is up."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from rtesi.cleaning.filters import butterworth
from rtesi.core.arrays import Complexes, Floats
from rtesi.messages.frames import Trace

# As on paper, traces count as 10 mm apart, so 7 µV/mm is 70 µV from one to the next.
SENSITIVITIES_UV_MM = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 200)
STANDARD_UV_MM = 7  # A fit goes no finer unless asked, so that low voltage looks low.
ROW_MM = 10
SETTLING_S = 2.0  # Signal that the filters need from before a page.
_CHAIN_GAP = 0.45
_MARGIN = 0.9
_REACH = 2.0  # Rows that a trace may cross before it is cut off.
_SPREAD_ROWS = 7.0  # A typical trace is fitted to a seventh of a row, RMS, at which a focus still has room.


@lru_cache(maxsize=8)
def _response(count: int, rate_hz: float, low_hz: float, high_hz: float) -> Complexes:
    delay = np.exp(-2j * np.pi * fft.rfftfreq(count))
    response = np.ones(len(delay), complex)
    if low_hz:  # First order, like the time constant of an EEG machine.
        warped = np.tan(np.pi * low_hz / rate_hz)
        response *= (1 - delay) / (1 + warped - (1 - warped) * delay)
    if 0 < high_hz < 0.45 * rate_hz:
        section = butterworth(2, high_hz, rate_hz, high=False)[0]
        response *= np.polyval(section[2::-1], delay) / np.polyval(section[:2:-1], delay)
    return response.astype(np.complex64)[:, None]


def filtered(samples: Floats, rate_hz: float, low_hz: float, high_hz: float) -> Floats:
    """Causal, so that what is on screen never changes. 0 turns a filter off, and holes stay holes."""
    if not len(samples) or not (low_hz or high_hz):
        return samples
    holes, count = np.isnan(samples), fft.next_fast_len(len(samples) + round(SETTLING_S * rate_hz), real=True)
    coefficients = fft.rfft(np.where(holes, 0, samples).astype(np.float32), count, axis=0)
    result = fft.irfft(coefficients * _response(count, rate_hz, low_hz, high_hz), count, axis=0)[: len(samples)]
    result[holes] = np.nan
    return result


def baselines(traces: Sequence[Trace]) -> tuple[Floats, float]:
    """Each trace's place from the top, and the page's height, both in rows."""
    breaks = np.cumsum(np.diff([trace.chain for trace in traces], prepend=[trace.chain for trace in traces[:1]]) != 0)
    levels = _MARGIN + np.arange(len(traces)) + _CHAIN_GAP * breaks
    return levels, float(levels.max(initial=0)) + _MARGIN


def deflections(samples_uv: Floats, sensitivity_uv_mm: float) -> Floats:
    """In rows, counted down the page as pixels are: so a negative voltage points up."""
    return (samples_uv / (ROW_MM * sensitivity_uv_mm)).clip(-_REACH, _REACH)


def fitted_sensitivity(samples_uv: Floats, rate_hz: float, least: int = STANDARD_UV_MM) -> int:
    """One that suits the brain's own rhythms in (samples, traces), whatever muscle and bursts there are too."""
    slow_uv = filtered(samples_uv.astype(np.float32), rate_hz, 0, 15)
    slow_uv = slow_uv[np.isfinite(slow_uv).all(axis=1)]
    if not slow_uv.size:
        return least
    spreads_uv = 1.48 * np.median(np.abs(slow_uv), axis=0)
    wanted = _SPREAD_ROWS * max(float(np.mean(np.quantile(spreads_uv, [0.5, 0.75]))), 1e-3) / ROW_MM
    return min((size for size in SENSITIVITIES_UV_MM if size >= least), key=lambda size: abs(np.log(size / wanted)))
