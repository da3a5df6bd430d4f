"""Units and signal quality where MEG differs from EEG, and the choice between the two."""

import re
from collections.abc import Sequence

import numpy as np

from rtesi.cleaning.quality import Faults, Quality
from rtesi.cleaning.units import Units
from rtesi.core.arrays import Bools, Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Source
from rtesi.sensors.channels import Channels
from rtesi.sensors.meg import MegArray

_PREFIXES = {"": 1.0, "n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12, "f": 1e-15, "femto": 1e-15}
_PER_LENGTH = {"m": 1.0, "cm": 1e2, "mm": 1e3}
# What an undeclared unit may be, for sensors that are not planar and for those that are.
_GUESSES = (("T", "nT", "pT", "fT"), ("T/m", "fT/cm"))
_TYPICAL_V = 15e-6  # On the common scale: 300 fT.
_PLAUSIBLE_V = (0.05e-6, 5e-3)  # From 1 fT, a long average's, to the 100 pT of an OPM in a poor shield.
_LOUD_RATIO = 10.0  # To the median sensor of its type. Alpha over one planar gradiometer reaches half that.


def parse_meg_unit(text: str, is_planar: bool) -> float | None:
    """T or T/m in one of this unit. A planar gradiometer in `fT` is in fT/cm; mne-lsl sends a power of ten."""
    text = re.sub(r"[\s_\[\]()]", "", text.lower())
    if re.fullmatch(r"0|-(\d|1[0-8])", text):
        return 10.0 ** int(text)
    match = re.fullmatch(r"([a-z]*?)(?:t|teslas?)(?:/(m|cm|mm))?", text)
    if match is None or match[1] not in _PREFIXES:
        return None
    length = match[2] or ("cm" if _PREFIXES[match[1]] == 1e-15 else "m")
    return _PREFIXES[match[1]] * (_PER_LENGTH[length] if is_planar else 1.0)


class MegUnits:
    """`volts` puts each channel's stored values on the common scale. `check` may change it, once."""

    def __init__(self, source: Source, columns: Sequence[int], override: str, array: MegArray) -> None:
        if override and parse_meg_unit(override, False) is None:
            raise InputError(f"input.unit cannot be {override!r} for MEG. Use T (with T/m), pT, or fT (with fT/cm).")
        kinds = zip(columns, array.is_planar, strict=True)
        declared = [parse_meg_unit(override or source.units[column], is_planar) for column, is_planar in kinds]
        self._array, self._overridden = array, bool(override)
        self._is_declared = np.array([unit is not None for unit in declared])
        self._from_si = array.gains * np.array(source.scales)[list(columns)]
        self.volts: Floats = self._from_si * [unit or 1.0 for unit in declared]
        self.checked = False

    def check(self, clean: Floats) -> str | None:
        """Judge a stretch of filtered stored values. Returns a warning if anything had to be assumed."""
        if self.checked or not (sizes := clean.std(axis=0, dtype=float)).any():
            return None
        self.checked, assumed = True, []
        for is_planar, guesses in zip((False, True), _GUESSES, strict=True):
            own = self._array.is_planar == is_planar
            if not (alive := own & (sizes > 0)).any():
                continue
            is_plausible = _PLAUSIBLE_V[0] < np.median((sizes * np.abs(self.volts))[alive]) < _PLAUSIBLE_V[1]
            if self._overridden and not is_plausible:
                return "With input.unit the MEG is of an impossible size. Check it."
            if not (is_plausible and self._is_declared[own].all()):
                units = np.array([parse_meg_unit(guess, is_planar) for guess in guesses], float)
                size_v = np.median((sizes * np.abs(self._from_si))[alive])
                best = int(np.argmin(np.abs(np.log(size_v * units / _TYPICAL_V))))
                self.volts = np.where(own, self._from_si * units[best], self.volts)
                assumed.append(guesses[best])
        if not assumed:
            return None
        return f"From the signal's size, the unit was taken to be {' and '.join(assumed)}. Set input.unit to settle it."


class MegQuality(Quality):
    """There is no reference, and sensors side by side need not share a signal. So each is compared with its type."""

    def _find_reference(self, zero: Bools, clean_v: Floats) -> Bools:
        return np.zeros_like(zero)

    def _suspect(self, potentials_v: Floats) -> list[Floats | None]:
        return list(potentials_v)

    def _electrode_faults(self, potentials_v: Floats) -> Faults:
        assert self._channels.meg is not None
        sizes, loud = potentials_v.std(axis=0), np.zeros(potentials_v.shape[1], bool)
        for own in (self._channels.meg.is_planar, ~self._channels.meg.is_planar):
            if (present := own & self.unmasked.good).any():
                loud |= present & (sizes > min(_LOUD_RATIO * np.median(sizes[present]), _PLAUSIBLE_V[1]))
        return {"noisy": loud}


def units_for(source: Source, channels: Channels, override: str) -> Units | MegUnits:
    if channels.meg is not None:
        return MegUnits(source, channels.columns, override, channels.meg)
    return Units(source, channels.columns, override)


def quality_for(channels: Channels, positions_mm: Floats) -> Quality:
    return (MegQuality if channels.meg else Quality)(channels, positions_mm)
