"""Which channels and electrodes can be trusted, judged twice a second."""

from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Bools, Floats, Ints, median
from rtesi.core.geometry import distances
from rtesi.sensors.channels import Channels
from rtesi.sensors.space import sensor_space

HOP_S = 0.5
WINDOW_S = 1.0
_FLAT_V = 0.3e-6
_HUGE_V = 3e-3
_FIRST_PROBATION_S = 2.0
_LONGEST_PROBATION_S = 30.0
_NEIGHBOURS = 4


def nearest_electrodes(positions_mm: Floats, count: int) -> Ints:
    return np.argsort(distances(positions_mm, positions_mm), axis=1)[:, 1 : count + 1]


@dataclass(frozen=True)
class Change:
    name: str
    reason: str  # Empty when it has recovered.


class _Probation:
    """Out at once, and back only after a clean spell that doubles with each relapse."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names
        self._clean_s = np.full(len(names), np.inf)
        self._needed_s = np.full(len(names), _FIRST_PROBATION_S)
        self.good: Bools = np.ones(len(names), bool)
        self.reasons: dict[str, str] = {}

    def update(self, faults: dict[str, Bools]) -> list[Change]:
        if not self.reasons and not any(map(np.count_nonzero, faults.values())):
            self._clean_s += HOP_S
            return []
        faulty = np.logical_or.reduce([np.zeros_like(self.good), *faults.values()])
        fresh = faulty & self.good
        doubled = np.minimum(2 * self._needed_s, _LONGEST_PROBATION_S)
        self._needed_s[fresh] = np.where(self._clean_s < 2 * _LONGEST_PROBATION_S, doubled, _FIRST_PROBATION_S)[fresh]
        self._clean_s = np.where(faulty, 0, self._clean_s + HOP_S)
        good, changes = self._clean_s >= self._needed_s, []
        for index in np.flatnonzero(good != self.good):
            name = self._names[index]
            if good[index]:
                del self.reasons[name]
            else:
                self.reasons[name] = next(reason for reason, mask in faults.items() if mask[index])
            changes.append(Change(name, self.reasons.get(name, "")))
        self.good = good
        return changes


class Quality:
    """NaN, flat and railed are faults of a channel. Loud and popping are faults of an electrode.

    An electrode is loud only if its neighbours are not. A seizure or a blink is shared with them, and so stays.
    """

    def __init__(self, channels: Channels, positions_mm: Floats) -> None:
        self._channels = channels
        self._near = nearest_electrodes(positions_mm, _NEIGHBOURS)
        # The sparser the cap, the less of a brain's field reaches the next electrode.
        self._loud_ratio = 4.0 if len(positions_mm) >= 16 else 7.0
        self._of_channels, self._of_electrodes = _Probation(channels.names), _Probation(channels.electrodes)
        self._reference: Bools | None = None
        self._volts: Floats | None = None
        self.unmasked = self.sensors = sensor_space(channels)  # `unmasked` keeps loud electrodes in.

    @property
    def bad(self) -> dict[str, str]:
        return self._of_channels.reasons | self._of_electrodes.reasons

    def update(self, raw: Floats, clean: Floats, volts: Floats) -> list[Change]:
        """Judge the last hop of raw samples and the last window of cleaned ones, both in stored units."""
        changes = self._of_channels.update(self._channel_faults(raw, clean, volts))
        if changes:
            self.unmasked = sensor_space(self._channels, self._of_channels.good)
        if changes or volts is not self._volts:
            self._volts, self._to_electrodes = volts, (volts[:, None] * self.unmasked.to_electrodes).astype(np.float32)
        changes += self._of_electrodes.update(self._electrode_faults(clean @ self._to_electrodes))
        if changes:
            self.sensors = sensor_space(self._channels, self._of_channels.good, self._of_electrodes.good)
        return changes

    def _channel_faults(self, raw: Floats, clean: Floats, volts: Floats) -> dict[str, Bools]:
        traces = np.ascontiguousarray(raw.T)  # NumPy reduces along rows several times faster.
        top, bottom, missing = traces.max(axis=1), traces.min(axis=1), np.zeros(len(volts), bool)
        if has_holes := not np.isfinite(top - bottom).all():
            traces = np.where(np.isfinite(traces), traces, np.nan)
            top, bottom = np.fmax.reduce(traces, axis=1), np.fmin.reduce(traces, axis=1)
            missing = np.isnan(traces).mean(axis=1) > 0.2
        swing_v = (top - bottom) * np.abs(volts)
        constant = ~(swing_v > _FLAT_V)
        some = raw[:: max(1, len(raw) // 60)]
        pinned = np.ones(len(some), np.float32) @ ((some == top) | (some == bottom)) > 0.4 * len(some)
        if self._reference is None:
            self._reference = self._find_reference(constant & (top == 0), clean * volts)
        if not (has_holes or np.count_nonzero(constant | pinned)):
            return {}
        return {
            "no data (NaN)": missing,
            "railed": np.where(constant, np.abs(top * volts) > 0.1, pinned & (swing_v > 100e-6)),
            "flat": constant & ~self._reference if constant.sum() == 1 else constant,
        }

    def _find_reference(self, zero: Bools, clean_v: Floats) -> Bools:
        """The reference electrode reads exactly zero and is sound. Unlike a dead one, its neighbours are quiet."""
        if zero.sum() != 1 or len(zero) != len(self._near):
            return np.zeros_like(zero)
        sizes = np.abs(clean_v).mean(axis=0)
        return zero & (np.median(sizes[self._near], axis=1) < 0.85 * np.median(sizes))

    def _electrode_faults(self, potentials_v: Floats) -> dict[str, Bools]:
        present = self.unmasked.good
        powers = np.einsum("te,te->e", potentials_v, potentials_v)[present] / len(potentials_v)
        powers.sort()
        if not len(powers) or powers[-1] < min(_HUGE_V**2, (self._loud_ratio / 2) ** 2 * powers[len(powers) // 2]):
            return {}  # The usual case, and a fifth of the work.
        # The median is a reference that a loud electrode cannot pull.
        ordered = potentials_v.compress(present, axis=1)
        ordered.sort()
        own = potentials_v - (ordered[:, (len(powers) - 1) // 2, None] + ordered[:, len(powers) // 2, None]) / 2
        sizes = np.sqrt(np.einsum("te,te->e", own, own) / len(own)) * present
        typical = median(sizes[present])
        suspects = np.flatnonzero(sizes > self._loud_ratio * typical)
        loud = sizes > _HUGE_V
        for suspect in suspects:
            near = self._near[suspect]
            is_alike = np.abs(own[:, suspect] @ own[:, near]) > 0.6 * len(own) * sizes[suspect] * sizes[near]
            # A loud neighbour vouches for it only by carrying the same signal.
            vouched = np.where(is_alike, sizes[near], np.minimum(sizes[near], 2 * typical)).max()
            loud[suspect] |= sizes[suspect] > self._loud_ratio * vouched
        # One that is out must be plainly quiet to return: a neighbour's own artifact must not vouch for it.
        loud |= ~self._of_electrodes.good & (sizes > 0.75 * self._loud_ratio * typical)
        if not np.count_nonzero(loud):
            return {}
        sudden = np.abs(own).max(axis=0) > 3.5 * sizes
        return {"popping": loud & sudden, "noisy": loud}
