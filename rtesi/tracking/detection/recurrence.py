"""Spikes so frequent that they are the background: no longer outliers, they are known by coming again and again."""

from collections import deque

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.cleaning.fields import far_field_share, roughness
from rtesi.core.arrays import Floats, median
from rtesi.tracking.detection.cycles import local_peaks
from rtesi.tracking.detection.transients import is_blink, is_spike_shaped
from rtesi.tracking.view import SignalView

_STANDS_OUT = 0.37  # Of spikes.threshold, against the quietest third of the time around it.
_IN_A_PATTERN = 0.7  # Of that, since slow waves then fill the time.
_LEAST_V = 50e-6
_FLANK_S = 0.06
_ROUGH, _ROUGH_IF_FOCAL = 0.5, 0.7  # A field that is mostly on one electrode is rough by that alone.
_GAZE = 0.75
_ONE_ELECTRODE_SHARE = 0.82
_HEART_SHARE, _HEART_ROUGHNESS, _HEART_V = 0.72, 0.28, 130e-6  # Its field is a smooth slope, and is seldom larger.
_SAME_FIELD = 0.72
_EARLIER, _WITHIN_S = 3, 12.0


class Recurrence:
    def __init__(self, model: SubjectModel, eyes: Floats, threshold: float) -> None:
        self._positions_mm, self._eyes, self._ratio = model.electrodes_mm, eyes, _STANDS_OUT * threshold
        self._seen: deque[tuple[float, Floats]] = deque(maxlen=60)

    def search(
        self, view: SignalView, stored: Floats, sharp_v: Floats, sizes: Floats, hop: slice, times_s: Floats
    ) -> dict[int, Floats]:
        """The field of each such spike in the hop, by its sample."""
        found: dict[int, Floats] = {}
        ratio = self._ratio * (_IN_A_PATTERN if view.discharge_fields else 1)
        least = ratio * float(np.partition(sizes, len(sizes) // 3)[len(sizes) // 3])
        if sizes[hop].max() <= least:
            return found
        for at in local_peaks(sizes, least, view.samples_in(2 * _FLANK_S)).tolist():
            if hop.start <= at < hop.stop and self._is_candidate(view, stored, sharp_v[at] / sizes[at], at):
                field = sharp_v[at] / sizes[at]
                recent = [other for seen_s, other in self._seen if seen_s > times_s[at] - _WITHIN_S]
                alike = [other for other in recent if field @ other > _SAME_FIELD]
                if not self._seen or times_s[at] > self._seen[-1][0] + 2 * _FLANK_S:
                    self._seen.append((float(times_s[at]), field))
                if len(alike) >= _EARLIER:
                    found[at] = np.mean([field, *alike], axis=0)
        return found

    def _is_candidate(self, view: SignalView, stored: Floats, field: Floats, at: int) -> bool:
        flank, good = view.samples_in(_FLANK_S), view.sensors.good
        wave = stored @ (view.to_electrodes @ field) * np.abs(field).max()
        peak = wave[at - flank : at + flank + 1]
        if peak.max() - peak.min() < _LEAST_V or np.max(field**2) > _ONE_ELECTRODE_SHARE:
            return False
        if not is_spike_shaped(peak, view.rate_hz, 0.25, 0.015):
            return False
        # The search for patterns has ruled out what follows, and with more evidence than one transient holds.
        if any(abs(field @ known) > _SAME_FIELD for known in view.discharge_fields):
            return True
        # Alpha, mu and spindles have crests as steep on both sides of this one, and all the time.
        slopes = np.abs(wave[flank // 3 :] - wave[: -(flank // 3)])
        if slopes[at - flank : at + flank].max() < 5 * median(slopes[max(0, at - 5 * flank) : at + 5 * flank]):
            return False
        if is_blink(field, stored[at - 3 * flank : at + 3 * flank + 1] @ view.to_electrodes, self._eyes[:, 0] * good):
            return False
        if abs(np.corrcoef(field[good], self._eyes[good, 1])[0, 1]) > _GAZE:
            return False
        own, positions_mm = field[None, good], self._positions_mm[good]
        rough = roughness(own, positions_mm)
        is_far = rough < _HEART_ROUGHNESS and far_field_share(own, positions_mm) > _HEART_SHARE
        roughest = _ROUGH_IF_FOCAL if np.max(field**2) > 0.45 else _ROUGH
        return rough < roughest and not (is_far and np.ptp(peak) < _HEART_V)
