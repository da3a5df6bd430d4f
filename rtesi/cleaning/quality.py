"""Which channels and electrodes can be trusted, judged twice a second."""

from dataclasses import dataclass

import numpy as np

from rtesi.core.arrays import Bools, Floats, Ints, median, medians
from rtesi.core.geometry import distances
from rtesi.core.history import HOP_S, History, Lookahead
from rtesi.sensors.channels import Channels
from rtesi.sensors.space import sensor_space

_WINDOW_S = 1.0
_FLAT_V = 0.3e-6
_HUGE_V = 3e-3
_FIRST_PROBATION_S = 2.0
_LONGEST_PROBATION_S = 30.0
_NEIGHBOURS = 4
Faults = dict[str, Bools]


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

    def update(self, faults: Faults) -> list[Change]:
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
        self._channels_ahead, self._electrodes_ahead = Lookahead[Faults](HOP_S), Lookahead[Floats | None](HOP_S)
        self.unmasked = self.sensors = sensor_space(channels)  # `unmasked` keeps loud electrodes in.

    @property
    def bad(self) -> dict[str, str]:
        return self._of_channels.reasons | self._of_electrodes.reasons

    def update(self, history: History, volts: Floats) -> list[Change]:
        """Judge the last hop of raw samples and the last second of cleaned ones."""
        count = history.samples_in(_WINDOW_S)

        def channel_faults(most: int) -> list[Faults]:
            return self._channel_faults(history.raw_windows(HOP_S, HOP_S, most), history.stored(count), volts)

        def suspect_potentials(most: int) -> list[Floats | None]:
            return self._suspect(history.windows(count, HOP_S, most, self._to_electrodes))

        changes = self._judge_channels(self._channels_ahead.take(history.blocks, volts, channel_faults), volts)
        potentials_v = self._electrodes_ahead.take(history.blocks, self._to_electrodes, suspect_potentials)
        return self._judge_electrodes(potentials_v, changes)

    def judge_whole(self, raw: Floats, clean: Floats, volts: Floats) -> None:
        """In place of `update`, for one stretch of any length, in stored units."""
        changes = self._judge_channels(self._channel_faults(raw[None], clean, volts)[0], volts)
        self._judge_electrodes(self._suspect(clean[None] @ self._to_electrodes)[0], changes)

    def _judge_channels(self, faults: Faults, volts: Floats) -> list[Change]:
        if changes := self._of_channels.update(faults):
            self.unmasked = sensor_space(self._channels, self._of_channels.good)
        if changes or volts is not self._volts:
            self._volts, self._to_electrodes = volts, (volts[:, None] * self.unmasked.to_electrodes).astype(np.float32)
        return changes

    def _judge_electrodes(self, potentials_v: Floats | None, changes: list[Change]) -> list[Change]:
        changes += self._of_electrodes.update({} if potentials_v is None else self._electrode_faults(potentials_v))
        if changes:
            self.sensors = sensor_space(self._channels, self._of_channels.good, self._of_electrodes.good)
        return changes

    def _channel_faults(self, raw: Floats, clean: Floats, volts: Floats) -> list[Faults]:
        """Of each of (windows, samples, channels). `clean` belongs to the first."""
        traces = np.ascontiguousarray(raw.swapaxes(0, 1))  # NumPy reduces across long rows several times faster.
        top, bottom = traces.max(axis=0), traces.min(axis=0)
        missing = ~(np.isfinite(top) & np.isfinite(bottom))
        some = traces[:: max(1, len(traces) // 60)]
        if missing.any():
            traces = np.where(np.isfinite(traces), traces, np.nan)
            top, bottom, missing = np.fmax.reduce(traces), np.fmin.reduce(traces), np.isnan(traces).mean(axis=0) > 0.2
        swing_v = (top - bottom) * np.abs(volts)
        constant = ~(swing_v > _FLAT_V)
        pinned = ((some == top) | (some == bottom)).sum(axis=0, dtype=np.uint8) > 0.4 * len(some)
        if self._reference is None:
            self._reference = self._find_reference(constant[0] & (top[0] == 0), clean * volts)
        railed = np.where(constant, np.abs(top * volts) > 0.1, pinned & (swing_v > 100e-6))
        flat = constant & ~(self._reference & (constant.sum(axis=1, keepdims=True) == 1))
        return [
            {"no data (NaN)": missing[at], "railed": railed[at], "flat": flat[at]} if is_faulty else {}
            for at, is_faulty in enumerate((missing | railed | flat).any(axis=1).tolist())
        ]

    def _find_reference(self, zero: Bools, clean_v: Floats) -> Bools:
        """The reference electrode reads exactly zero and is sound. Unlike a dead one, its neighbours are quiet."""
        if zero.sum() != 1 or len(zero) != len(self._near):
            return np.zeros_like(zero)
        sizes = np.abs(clean_v).mean(axis=0)
        return zero & (np.median(sizes[self._near], axis=1) < 0.85 * np.median(sizes))

    def _suspect(self, potentials_v: Floats) -> list[Floats | None]:
        """Each of (windows, samples, electrodes), or None if it plainly has no loud electrode, as is usual."""
        powers = np.einsum("wte,wte->we", potentials_v, potentials_v)[:, self.unmasked.good] / potentials_v.shape[1]
        if not powers.size:
            return [None] * len(powers)
        powers.sort()
        limits = np.minimum(_HUGE_V**2, (self._loud_ratio / 2) ** 2 * powers[:, powers.shape[1] // 2])
        return [None if is_calm else potentials_v[at] for at, is_calm in enumerate((powers[:, -1] < limits).tolist())]

    def _electrode_faults(self, potentials_v: Floats) -> Faults:
        present = self.unmasked.good
        # The median is a reference that a loud electrode cannot pull.
        own = potentials_v - medians(potentials_v.compress(present, axis=1))[:, None]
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
