"""Measuring one row of the trends, and pooling rows into coarser ones."""

import numpy as np

from rtesi.core.arrays import Bools, Complexes, Floats, Ints
from rtesi.messages.frames import Layout
from rtesi.messages.trends import FLOOR_DB, FREQUENCIES_HZ, ROW, ROW_S, Rows, blank_rows
from rtesi.sensors.montages import longitudinal
from rtesi.tracking.hemispheres import MirroredPairs

DAY_S = 86_400.0
_FILTER_S = 1.0
LEAD_S = _FILTER_S  # The signal that a row needs from before its start.
_ENVELOPE_PIECES = 4  # Half a second each, which holds one cycle of the slowest rhythm that passes.
_CENTRAL_PAIRS = (("C3", "P3"), ("C4", "P4"))  # Where amplitude-integrated EEG is usually recorded.
# Up to this age, rows are pooled to this length. On a screen of 1, 4 or 24 hours each is some 4 pixels wide.
_TIERS_S = ((240.0, 4.0), (3600.0, 16.0), (4 * 3600.0, 64.0), (DAY_S, 256.0))


def _amplitude_filter(rate_hz: float) -> Floats:
    """The asymmetric filter of a cerebral function monitor: 2 to 15 Hz, rising 12 dB a decade, and 1 at 10 Hz."""
    count = round(_FILTER_S * rate_hz)
    hz = np.fft.rfftfreq(count, 1 / rate_hz)
    gains = (hz / 10) ** 0.6 * np.interp(hz, [1, 2, 15, 20], [0, 1, 1, 0])
    return np.roll(np.fft.irfft(gains, count), count // 2) * np.hanning(count)


class TrendMeter:
    """It measures bipolar pairs within each hemisphere, since any common reference would mix the two."""

    def __init__(self, electrodes: tuple[str, ...], layout: Layout, rate_hz: float) -> None:
        montage = longitudinal(electrodes, layout)
        lateral = [row for row, side in enumerate(montage.sides) if side != "midline"]
        self._weights = (montage.weights[:, lateral] * 1e6).astype(np.float32)
        self._on_side = np.array([[montage.sides[row] == side for row in lateral] for side in ("left", "right")], bool)
        self._uses = montage.uses[:, lateral]
        central = [[layout.sites.get(site) for site in pair] for pair in _CENTRAL_PAIRS]
        self._closeness = self._uses[[name in central[0] + central[1] for name in electrodes]].sum(axis=0)
        self._taps = _amplitude_filter(rate_hz).astype(np.float32)
        self._mirrored = MirroredPairs(electrodes, layout)
        self._good: Bools | None = None

    def measure(self, row: Rows, samples: Floats, to_electrodes: Floats, spectrum_v: Complexes, good: Bools) -> None:
        """Fill in `row`, an array of one. The samples begin LEAD_S before it; the spectrum is of the row alone."""
        if good is not self._good:
            self._choose_pairs(good)
        coefficients = spectrum_v[1 : 1 + len(FREQUENCIES_HZ)] @ self._weights
        powers = self._means @ np.abs(coefficients.T) ** 2 * ROW_S
        row["power"][0, self._sides] = np.rint(10 * np.log10(powers + 1e-12) - FLOOR_DB).clip(1, 255)
        for side, pair_uv in zip(self._sides, (to_electrodes @ self._central).T @ samples.T, strict=True):
            passed_uv = np.convolve(pair_uv, self._taps, "valid")
            pieces_uv = passed_uv[len(passed_uv) % _ENVELOPE_PIECES :].reshape(_ENVELOPE_PIECES, -1)
            spans_uv = np.minimum(pieces_uv.max(axis=1) - pieces_uv.min(axis=1), 6e4).tolist()
            row["lower_uv"][0, side], row["upper_uv"][0, side] = min(spans_uv), max(spans_uv)
        if self._to_mirrored.size:  # Or a side that had lost a pair would differ from the other by that alone.
            powers = np.sum(np.abs(spectrum_v[1 : 1 + len(FREQUENCIES_HZ)] @ self._to_mirrored) ** 2, axis=2)
        amplitudes = np.sqrt(powers[:, 1:]).sum(axis=1).tolist()
        if len(amplitudes) == 2 and sum(amplitudes) > 0:
            row["asymmetry"] = (amplitudes[1] - amplitudes[0]) / sum(amplitudes)

    def _choose_pairs(self, good: Bools) -> None:
        usable = self._on_side & ~self._uses[~good].any(axis=0)
        self._good, self._sides = good, np.flatnonzero(usable.any(axis=1))
        self._to_mirrored = self._mirrored.to_uv[:, :, self._mirrored.usable(good)].swapaxes(0, 1)
        usable = usable[self._sides]
        self._means = (usable / usable.sum(axis=1, keepdims=True)).astype(np.float32)
        self._central = self._weights[:, [np.argmax(chosen * (1 + self._closeness)) for chosen in usable]]


def alpha_delta_ratios(rows: Rows) -> Floats:
    """(rows, sides) of the power from 8 to 13 Hz over that from 1 to 4 Hz. NaN where nothing was measured."""
    power = 10 ** (rows["power"] / np.float32(10))
    alpha, delta = (power @ ((low <= FREQUENCIES_HZ) & (high >= FREQUENCIES_HZ)) for low, high in ((8, 13), (1, 4)))
    return np.where(rows["power"][:, :, 0] > 0, alpha / delta, np.nan)


def _means(values: Floats, durations_s: Floats, firsts: Ints) -> Floats:
    """Of (rows, columns) by time, over each run of rows that starts at one of `firsts`; NaN if it has no value."""
    weights = durations_s[:, None] * np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.add.reduceat(np.where(weights > 0, values, 0) * weights, firsts) / np.add.reduceat(
            weights, firsts, dtype=float
        )


def pooled(rows: Rows, groups: Ints | Floats) -> Rows:
    """One row for each run of equal `groups`. The peak probability and any pattern are kept, however brief."""
    if not len(rows):
        return blank_rows(0)
    firsts = np.flatnonzero(np.diff(groups, prepend=groups[0] - 1))
    result, durations_s = np.zeros(len(firsts), ROW), rows["duration_s"]
    result["start_s"] = rows["start_s"][firsts]
    result["duration_s"] = np.maximum.reduceat(rows["start_s"] + durations_s, firsts) - result["start_s"]
    # Time between the rows is time that nobody watched.
    result["monitored"] = np.add.reduceat(rows["monitored"] * durations_s, firsts) / result["duration_s"]
    result["probability"] = np.fmax.reduceat(rows["probability"].astype(np.float32), firsts)
    for name in ("pattern", "other_pattern"):
        result[name] = np.maximum.reduceat(rows[name], firsts)
    result["spikes"] = np.add.reduceat(rows["spikes"].astype(int), firsts).clip(max=65_535)
    for name in ("asymmetry", "suppressed"):
        result[name] = _means(rows[name][:, None].astype(float), durations_s, firsts)[:, 0]
    # The band is where the trace is dense, as on a monitor's paper. The extremes of minutes would be artifacts.
    for name, outward in (("lower_uv", -1), ("upper_uv", 1)):
        logs = np.log(rows[name].astype(float).clip(0.01, 6e4))
        mean = _means(logs, durations_s, firsts)
        spread = np.sqrt((_means(logs**2, durations_s, firsts) - mean**2).clip(0))
        result[name] = np.exp(mean + outward * spread).clip(max=6e4)
    weights = (durations_s[:, None] * (rows["power"][:, :, 0] > 0))[:, :, None]
    sums = np.add.reduceat(rows["power"] * weights, firsts)
    result["power"] = (sums / np.add.reduceat(weights, firsts).clip(1e-6)).round()
    return result


def thinned(rows: Rows, fineness: int = 1) -> Rows:
    """The last day, coarser with age, in a bounded number of rows."""
    if not len(rows):
        return rows
    ages_s = rows["start_s"][-1] - rows["start_s"]
    rows, ages_s = rows[ages_s < DAY_S], ages_s[ages_s < DAY_S]
    limits_s, lengths_s = np.transpose(_TIERS_S)
    lengths_s = lengths_s[np.searchsorted(limits_s, ages_s)] / fineness
    return pooled(rows, rows["start_s"] // lengths_s * lengths_s)


def merged(preferred: Rows, others: Rows) -> Rows:
    """All of `preferred`, and those of `others` that cover time which it lacks."""
    if not len(preferred):
        return others
    edges_s = np.column_stack([preferred["start_s"], preferred["start_s"] + preferred["duration_s"]]).ravel()
    covered_s = np.cumsum(np.column_stack([np.zeros(len(preferred)), preferred["duration_s"]]).ravel())
    before_s, after_s = (
        np.interp(others["start_s"] + part * others["duration_s"], edges_s, covered_s) for part in (0, 1)
    )
    rows = np.concatenate([others[others["duration_s"] - (after_s - before_s) > ROW_S / 2], preferred])
    return rows[np.argsort(rows["start_s"], kind="stable")]
