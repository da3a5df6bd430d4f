"""From declared units, checked against the size of the signal, to volts."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from rtesi.core.arrays import Floats, median, medians
from rtesi.core.errors import InputError
from rtesi.core.signals import Source

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_PREFIXES |= {"mikro": 1e-6, "mc": 1e-6, "mu": 1e-6, "âμ": 1e-6, "\ufffd": 1e-6, "\x83ê": 1e-6}  # Mis-decoded µ too.
_NAMES = {1.0: "V", 1e-3: "mV", 1e-6: "µV", 1e-9: "nV"}
_TYPICAL_V = 15e-6
_PLAUSIBLE_V = (0.25e-6, 1.5e-3)
_PATIENCE = 5  # Absurd stretches in a row before a guess is thrown out.


def parse_unit(text: str) -> float | None:
    """Volts in one of this unit: a name, a power of ten as mne-lsl sends it, or a multiple such as `0.1 uV`."""
    text = re.sub(r"[\s_\[\]()]", "", unicodedata.normalize("NFKC", text).lower())
    if re.fullmatch(r"0|-(\d|1[0-2])", text):
        return 10.0 ** int(text)
    match = re.fullmatch(r"(\d{1,6}(?:\.\d{1,12})?(?:e-?\d{1,2})?)?(\D*?)-?(?:v|volts?)", text)
    if match is None or match[2] not in _PREFIXES:
        return None
    return float(match[1] or 1) * _PREFIXES[match[2]] or None


def amplitude_of(clean: Floats) -> float:
    """The typical channel's robust RMS, without what all channels share."""
    alive = clean.compress((clean != clean[0]).any(axis=0), axis=1)
    if alive.shape[1] < clean.shape[1] / 2:
        return 0.0
    return 1.48 * median(np.abs(alive - medians(alive)[:, None]))


class Units:
    """`volts` turns each channel's stored values into volts. It may change when `check` sees the signal."""

    def __init__(self, source: Source, columns: Sequence[int], override: str) -> None:
        if override and parse_unit(override) is None:
            raise InputError(f"input.unit cannot be {override!r}. Use V, mV, uV, nV, or a multiple such as '0.1 uV'.")
        declared = [parse_unit(override or source.units[column]) for column in columns]
        stated = [unit for unit in declared if unit is not None]
        self._unit = max(stated, key=stated.count) if stated else 1e-6
        self._claim = f"declared as {_name(self._unit)}" if stated else "not declared"
        self._overridden = bool(override)
        self._trusted = bool(stated)
        self._absurd_in_a_row = 0
        self.checked = False
        self.volts: Floats = np.array(
            [(unit or self._unit) * source.scales[column] for unit, column in zip(declared, columns, strict=True)]
        )

    def check(self, clean: Floats) -> str | None:
        """Judge a stretch of filtered stored values. Returns a warning if anything had to be assumed."""
        if self.checked and (self._trusted or self._overridden):
            return None
        amplitude_v = amplitude_of(clean * self.volts)
        if not amplitude_v > 0:
            return None
        first, self.checked = not self.checked, True
        plausible = _PLAUSIBLE_V[0] < amplitude_v < _PLAUSIBLE_V[1]
        if self._overridden:
            return None if plausible else f"With input.unit the EEG is {amplitude_v * 1e6:.3g} µV RMS. Check it."
        self._absurd_in_a_row = 0 if plausible else self._absurd_in_a_row + 1
        # A guess made while electrodes were still being applied must not last for days.
        if (plausible and self._trusted) or not (first or self._absurd_in_a_row >= _PATIENCE):
            return None
        factor = 1000.0 ** round(np.log10(_TYPICAL_V / amplitude_v) / 3)
        self.volts, self._unit, self._trusted = self.volts * factor, self._unit * factor, False
        return (
            f"The unit is {self._claim}. From the signal's size, {_name(self._unit)} was assumed, which makes it "
            f"{amplitude_v * factor * 1e6:.3g} µV RMS. Set input.unit to settle it."
        )


def _name(volts: float) -> str:
    return next((name for size, name in _NAMES.items() if np.isclose(volts, size, atol=0)), f"{volts:g} V")
