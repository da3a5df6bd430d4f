"""When an average peaks, and whether that is beyond chance."""

from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Bools, Floats
from rtesi.core.covariance import covariance_of
from rtesi.sensors.space import SensorSpace

_SEARCH_HZ, _SEARCH_FIELDS = 500, 500  # At least so many are kept, where there are more.
_LOBE_SHARE = 0.5  # Of the peak's power: the samples that are taken as the peak.
# To the usual peak of an average with no response. Background alone passes them about once in 200.
_CLEAR_RATIO, _PLAIN_RATIO = 1.7, 12.0


@dataclass(frozen=True)
class Peak:
    time_s: float
    lobe: slice  # Of the average's samples.
    is_clear: bool


def find_peak(
    averages_v: Floats, times_s: Floats, searched: Bools, scatter: Floats, sensors: SensorSpace, fields: Floats
) -> Peak:
    """The first of (averages, samples, electrodes) is the true one. In the others the response cancels.

    `scatter` is the covariance of a trial about the true average, and `fields` are (electrodes, parcels).
    """
    step = max(1, int(1.001 / (times_s[1] - times_s[0]) / _SEARCH_HZ))
    binned_v, fields = (
        binned(averages_v, step).astype(np.float32),
        fields[:, :: max(1, fields.shape[1] // _SEARCH_FIELDS)],
    )
    binned_v *= binned(searched[:, None], step) > 0
    powers = _matched_powers(binned_v, sensors.whitener(scatter), fields)
    # The scatter is fitted to the other averages' noise and not to the true one's, which flatters that one. Whitening
    # by both is fair, but then a long response in few trials hides itself. So either may show it.
    fair = _matched_powers(binned_v, sensors.whitener(scatter + covariance_of(averages_v[0])), fields)
    lobe = _lobe(powers[0])
    weights = (powers[0, lobe] - _LOBE_SHARE * powers[0].max()).clip(1e-300)
    return Peak(
        float(binned(times_s[:, None], step)[lobe, 0] @ weights / weights.sum()),
        slice(lobe.start * step, lobe.stop * step),
        _stands_out(fair, _CLEAR_RATIO) or _stands_out(powers, _PLAIN_RATIO),
    )


def binned(samples: Floats | Bools, step: int) -> Floats:
    """The mean of each `step` of (..., samples, columns)."""
    whole = samples[..., : samples.shape[-2] // step * step, :]
    return whole.reshape(*samples.shape[:-2], -1, step, samples.shape[-1]).mean(axis=-2)


def _matched_powers(averages_v: Floats, whitener: Floats, fields: Floats) -> Floats:
    """(averages, samples): the whitened power along whichever field has most.

    No few patterns would do: where the background comes from all over the brain, it leaves all of them equally strong.
    """
    white = whitener.T @ fields
    filters = (whitener @ (white / np.linalg.norm(white, axis=0).clip(1e-300))).astype(np.float32)
    return np.array([np.abs(average_v @ filters).max(axis=1) for average_v in averages_v]).astype(float) ** 2


def _stands_out(powers: Floats, ratio: float) -> bool:
    return len(powers) > 1 and bool(powers[0].max() > ratio * powers[1:].max(axis=1).mean())


def _lobe(power: Floats) -> slice:
    """The unbroken stretch about the largest value."""
    peak = int(power.argmax())
    low = np.flatnonzero(power < _LOBE_SHARE * power[peak])
    return slice(int(low[low < peak].max(initial=-1)) + 1, int(low[low > peak].min(initial=len(power))))
