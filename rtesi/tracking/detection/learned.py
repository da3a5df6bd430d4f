"""What `rtesi learn` found out about one patient, and its file.

Taught seizures only ever add to the scorer's log-odds. A rejected artifact is turned down before the scorer hears it,
while it is present, and at those frequencies that it fills. So whatever else the EEG shows is still scored.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

import numpy as np

from rtesi.anatomy.archive import read_archive, write_archive
from rtesi.anatomy.template import template
from rtesi.config.setup import Setup
from rtesi.core.arrays import Bools, Complexes, Floats
from rtesi.core.errors import InputError
from rtesi.sensors.channels import spellings
from rtesi.sensors.labels import EARS, OLD_NAMES, bare, parse_label
from rtesi.system.files import replacing
from rtesi.tracking.detection.baseline import Baseline, log_powers_of
from rtesi.tracking.detection.derivations import PAIRS
from rtesi.tracking.detection.measures import BINS, FREQUENCIES_HZ, band_sums, smoothed

_KIND, _VERSION = "learned file", 1  # The version also stands for the bands, and for how the arrays are applied.
BAND_EDGES_HZ = (1, 2.5, 4, 5.5, 7.5, 10, 13, 17, 22, 29, 40.5)
TO_BANDS = band_sums(BAND_EDGES_HZ)
FIELDS_PER_BIN = 3
_MOST_ADDED = 6.0  # So that what the scorer is sure is no seizure does not become one.
_DOUBT = 3.0  # The log-odds that are lost during an artifact, since turning it down leaves traces.
# Shares of a bin's new power in an artifact's fields: that show it, and that are then enough to be turned down.
_PRESENT, _TURNED_DOWN = 0.7, 0.4
_FROM_2_HZ = 4
_MAIN, _FAINTEST = 0.3, 0.015  # Shares of the highest ceiling, and of a bin's own.


@dataclass(frozen=True, eq=False)
class Learned:
    cap: tuple[str, ...]
    seizures: int
    weights: Floats  # (bands, derivations): of the log power's rise over the baseline.
    bias: float
    quiet_power: Floats  # (bins, derivations)
    artifact_fields: Floats  # (artifacts, bins, derivations, FIELDS_PER_BIN): orthonormal, or 0.
    artifact_ceilings: Floats  # (artifacts, bins): more power than this is something else.

    def added_log_odds(self, rises: Floats, has_artifact: Bools) -> Floats:
        """Of (hops, bands, derivations). With no baseline they are NaN, and add nothing."""
        taught = np.nan_to_num((rises * self.weights).sum(axis=(1, 2)) + self.bias).clip(0, _MOST_ADDED)
        return taught - _DOUBT * (has_artifact & (taught == 0))

    @cached_property
    def _fields(self) -> Floats:
        return self.artifact_fields.transpose(1, 2, 0, 3).reshape(BINS, len(PAIRS), -1)

    @cached_property
    def _least_inside(self) -> Floats:
        """(bins, artifacts): the power at which each is present. Only its main frequencies can show that."""
        quiet, ceilings = self.quiet_power.sum(axis=1, keepdims=True), self.artifact_ceilings.T
        rises = ceilings / quiet * (FREQUENCIES_HZ[:, None] > 1)  # Below that is drift.
        is_main = rises >= _MAIN * rises.max(axis=0)
        return np.where(is_main, np.maximum(_FAINTEST * ceilings, 2 * quiet), np.inf)

    def without_artifacts(self, coefficients_uv: Complexes) -> tuple[Complexes, Bools]:
        """Of (hops, bins, derivations), and whether each hop was nearly all artifact. One with none is not changed."""
        if not len(self.artifact_fields):
            return coefficients_uv, np.zeros(len(coefficients_uv), bool)
        power = np.abs(coefficients_uv) ** 2
        total = power.sum(axis=2, keepdims=True)
        along = np.abs(coefficients_uv.swapaxes(0, 1) @ self._fields).swapaxes(0, 1) ** 2
        inside = smoothed(along.reshape(len(power), BINS, -1, FIELDS_PER_BIN).sum(axis=3))
        outside = (smoothed(total) - inside - 0.5 * self.quiet_power.sum(axis=1, keepdims=True)).clip(0)
        shares = inside / (inside + outside + 1e-9) * (total < self.artifact_ceilings.T)
        is_present = ((shares > _PRESENT) & (inside > self._least_inside)).any(axis=1, keepdims=True)
        is_present &= ~((total > self.artifact_ceilings.T) & np.isfinite(self._least_inside)).any(axis=1, keepdims=True)
        is_turned_down = (is_present & (shares > _TURNED_DOWN)).any(axis=2, keepdims=True)
        gains = np.minimum(1, self.quiet_power / (np.maximum(power, smoothed(power)) + 1e-9)) ** 0.5
        gains = np.where(is_turned_down, gains, 1)
        # A rhythm that is left, with a third of the strongest one's power, may be a seizure behind the artifact.
        whole, left = (
            (each - 2 * self.quiet_power)[:, _FROM_2_HZ:].max(axis=(1, 2)) for each in (power, power * gains**2)
        )
        return coefficients_uv * gains, is_present.any(axis=(1, 2)) & (3 * left < whole)

    def save(self, path: Path) -> None:
        try:
            with replacing(path) as file:
                write_archive(file, _KIND, _VERSION, {f.name: getattr(self, f.name) for f in fields(self)}, True)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def rises_of(power: Floats, baselines: list[Baseline]) -> Floats:
    """(hops, bands, derivations): the log of each band's rise over its hop's baseline, or NaN with none."""
    rises = np.log(TO_BANDS @ power)
    if (is_ready := np.array([baseline.is_ready for baseline in baselines])).any():
        rises[is_ready] -= np.log(TO_BANDS @ np.exp(log_powers_of([each for each in baselines if each.is_ready])))
    rises[~is_ready] = np.nan
    return rises


def cap_of(setup: Setup) -> tuple[str, ...]:
    """Its electrodes, with those that are left out as bad: a cap stays the same when one of them fails."""
    known = spellings([*template().electrodes_mm, *setup.channels.electrodes])
    left_out = [name for label in setup.channels.left_out for name in parse_label(label, known) or ()]
    names = {bare(name) for name in (*setup.channels.electrodes, *left_out) if name in known.values()}
    names |= {bare(name) for name in setup.settings.cleaning.bad_channels if "-" not in name}
    return tuple(sorted({OLD_NAMES.get(name, name) for name in names} - EARS))


def how_caps_differ(first: tuple[str, ...], second: tuple[str, ...]) -> str:
    """What `first` has and lacks, in words, or nothing."""
    parts = {"has": sorted(set(first) - set(second)), "lacks": sorted(set(second) - set(first))}
    return ", and ".join(f"{verb} {' '.join(own[:6])}{' …' * (len(own) > 6)}" for verb, own in parts.items() if own)


def load_learned(path: Path, cap: tuple[str, ...]) -> Learned:
    remedy = "Make it with `rtesi learn`, or correct seizure.learned."
    entries = read_archive(path, _KIND, _VERSION, remedy)
    try:
        count = len(entries["artifact_fields"])
        shapes = {
            "weights": (len(TO_BANDS), len(PAIRS)),
            "bias": (),
            "quiet_power": (BINS, len(PAIRS)),
            "artifact_fields": (count, BINS, len(PAIRS), FIELDS_PER_BIN),
            "artifact_ceilings": (count, BINS),
        }
        arrays = {name: np.asarray(entries[name], np.float32).reshape(shape) for name, shape in shapes.items()}
        if not all(np.isfinite(each).all() for each in arrays.values()) or arrays["quiet_power"].min() <= 0:
            raise ValueError
        bias = float(arrays.pop("bias"))
        learned = Learned(tuple(map(str, entries["cap"])), int(entries["seizures"]), bias=bias, **arrays)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path} is damaged. {remedy}") from error
    if difference := how_caps_differ(learned.cap, cap):
        raise InputError(
            f"{path} was made for another cap, which {difference}. Run `rtesi learn` on this patient's recordings "
            "with this cap, or leave seizure.learned out."
        )
    return learned
