"""The trends as strips of pixels with their labels, for the display and the report to put on their page."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from rtesi.core.arrays import Bools, Floats
from rtesi.drawing.canvas import palette
from rtesi.drawing.colours import PATTERN_COLOURS, SEIZURE, UNMONITORED, Colours, rgb_of
from rtesi.drawing.words import pattern_abbreviation
from rtesi.messages.patterns import Pattern, PatternEvent
from rtesi.messages.trends import FLOOR_DB, FREQUENCIES_HZ, PATTERNS, Rows, blank_rows
from rtesi.tracking.viewing.trend_rows import alpha_delta_ratios, pooled

Pixels = NDArray[np.uint8]
Span = tuple[float, float]
POWER_COLOURS = "magma"
_POWER_DB = (-10, 35)  # Fixed, so that days compare. An adult's background is near 5 dB, and a child's seizure 30.
_ASYMMETRY = 0.5
_ALPHA_DELTA = (0.01, 10)
_RATE_WINDOW_S = 60.0
# Each strip's share of the height.
_SHARES = {"monitored": 10, "seizure": 24, "patterns": 13, "spikes": 19, "left": 40, "right": 40}
_SHARES |= {"asymmetry": 24, "amplitude": 36, "suppression": 18, "alpha_delta": 26}


@dataclass(frozen=True, eq=False)
class Strip:
    name: str
    top_px: int
    pixels: Pixels  # (height, width, 3).
    ticks: Sequence[tuple[float, str]] = ()  # From 0 at the bottom to 1 at the top.
    key: Sequence[tuple[Sequence[str], str]] = ()  # A colour, a run of them or none, and the words that follow.
    captions: list[tuple[int, int, str]] = field(default_factory=list)  # To write between two columns, if it fits.


def with_patterns(rows: Rows, patterns: Sequence[Pattern | PatternEvent]) -> Rows:
    """Live rows hold a pattern only from when it was recognised. The summary knows its true start and end."""
    rows = rows.copy()
    rows["pattern"] = rows["other_pattern"] = 0
    middles_s = rows["start_s"] + rows["duration_s"] / 2
    for pattern in patterns:
        first, stop = np.searchsorted(middles_s, [pattern.start_s, pattern.stop_s])
        own, code = rows[first : max(stop, first + 1)], 1 + PATTERNS.index((pattern.kind, pattern.side))
        own["other_pattern"], own["pattern"] = np.minimum(own["pattern"], code), np.maximum(own["pattern"], code)
    return rows


class TrendPicture:
    """One column of pixels for each equal part of `span_s`."""

    def __init__(self, rows: Rows, span_s: Span, width: int, seizures_s: Sequence[Span], colours: Colours) -> None:
        self._colours, self._width = colours, width
        self._edges_s = edges_s = np.linspace(span_s[0], max(span_s[1], span_s[0] + 1e-3), width + 1)
        self._step_s = edges_s[1] - edges_s[0]
        near = (rows["start_s"] + rows["duration_s"] > span_s[0] - _RATE_WINDOW_S) & (rows["start_s"] < span_s[1])
        self._rows = rows = rows[near]
        self._columns = blank_rows(width)
        if len(rows):
            pools = pooled(rows, (rows["start_s"] - span_s[0]) // self._step_s)
            firsts = (pools["start_s"] - span_s[0]) // self._step_s
            index = (np.searchsorted(firsts, np.arange(width), "right") - 1).clip(0)
            stops_s = pools["start_s"][index] + pools["duration_s"][index]
            covered = (firsts[index] <= np.arange(width)) & (edges_s[:-1] < stops_s)
            self._columns[covered] = pools[index[covered]]
        self._has_begun = edges_s[1:] > 0
        monitored_s = np.diff(self._total(rows["monitored"].astype(float) * rows["duration_s"], edges_s))
        self._lapse = self._has_begun * (1 - monitored_s / np.diff(edges_s.clip(0)).clip(1e-9))
        self._in_seizure = np.zeros(width, bool)
        for start_s, stop_s in seizures_s:
            self._in_seizure |= (edges_s[1:] > start_s) & (edges_s[:-1] <= stop_s)

    def _total(self, amounts: Floats, times_s: Floats) -> Floats:
        """How much of the rows' amounts had built up by each time."""
        rows = self._rows
        if not len(rows):
            return np.zeros(len(times_s))
        edges_s = np.maximum.accumulate(
            np.column_stack([rows["start_s"], rows["start_s"] + rows["duration_s"]]).ravel()
        )
        return np.interp(times_s, edges_s, np.cumsum(np.column_stack([np.zeros(len(rows)), amounts]).ravel()))

    def strips(self, height: int, names: Sequence[str] = tuple(_SHARES), gap_px: int = 3) -> list[Strip]:
        painters = {
            "monitored": self._monitored,
            "seizure": self._seizure,
            "patterns": self._patterns,
            "spikes": self._spikes,
            "left": lambda top, pixels: self._spectrogram(top, pixels, 0),
            "right": lambda top, pixels: self._spectrogram(top, pixels, 1),
            "asymmetry": self._asymmetry,
            "amplitude": self._amplitude,
            "suppression": self._suppression,
            "alpha_delta": self._alpha_delta,
        }
        room = (height - gap_px * (len(names) - 1)) / sum(_SHARES[name] for name in names)
        strips, top = [], 0
        for name in names:
            pixels = np.empty((max(2, int(room * _SHARES[name])), self._width, 3), np.uint8)
            pixels[:] = rgb_of(self._colours.ground)
            strips.append(painters[name](top, pixels))
            if name != "monitored":  # So that an empty strip is never read as "nothing happened".
                diagonals = (np.arange(self._width) + np.arange(top, top + len(pixels))[:, None]) % 9 == 0
                pixels[diagonals & (self._lapse > 0.5)] = rgb_of(self._colours.hatch)
            top += len(pixels) + gap_px
        return strips

    @staticmethod
    def _between(pixels: Pixels, low: Floats | float, high: Floats | float) -> Bools:
        """The pixels from one level to another in each column, where 0 is the bottom and 1 the top."""
        half = 0.5 / len(pixels)
        levels = np.linspace(1 - half, half, len(pixels))[:, None]
        return np.broadcast_to((levels >= low - half) & (levels <= high + half), pixels.shape[:2])

    def _monitored(self, top: int, pixels: Pixels) -> Strip:
        pixels[:, self._has_begun] = rgb_of(self._colours.monitored)
        pixels[:, self._lapse > np.clip(0.5 / self._step_s, 0.005, 0.1)] = rgb_of(UNMONITORED)
        return Strip(
            "Monitored", top, pixels, key=[([self._colours.monitored], "yes"), ([UNMONITORED], "no, and hatched")]
        )

    def _seizure(self, top: int, pixels: Pixels) -> Strip:
        in_seizure = np.convolve(self._in_seizure, [1, 1], "same") > 0
        pixels[:, in_seizure] = rgb_of(SEIZURE)
        ink, level = self._colours.sides["midline"], 0.85 * self._columns["probability"].astype(float)
        pixels[self._between(pixels, level * in_seizure, level)] = rgb_of(ink)  # Only a line, or it would hide the red.
        key = [([ink], "probability"), ([SEIZURE], "seizure")]
        return Strip("Seizure", top, pixels, [(0, "0"), (0.85, "1")], key)

    def _patterns(self, top: int, pixels: Pixels) -> Strip:
        names = {"periodic": "PD", "rhythmic_delta": "RDA", "spike_wave": "SW"}
        strip = Strip("Patterns", top, pixels, key=[([PATTERN_COLOURS[kind]], names[kind]) for kind in PATTERN_COLOURS])
        x = 0
        for codes, run in groupby(self._columns[["pattern", "other_pattern"]].tolist()):
            count, patterns = len(list(run)), [PATTERNS[code - 1] for code in sorted({*codes} - {0})]
            for lane, (kind, _) in enumerate(patterns):
                pixels[lane * len(pixels) // 2 :, x : x + count] = rgb_of(PATTERN_COLOURS[kind])
            if patterns:
                strip.captions.append((x, x + count, " and ".join(pattern_abbreviation(*each) for each in patterns)))
            x += count
        return strip

    def _sides_key(self) -> list[tuple[Sequence[str], str]]:
        return [([self._colours.sides["left"]], "left"), ([self._colours.sides["right"]], "right")]

    def _rate(self, amounts: Floats) -> Floats:
        """How much of the rows' amounts came each second, around each column."""
        middles_s = self._edges_s[:-1] + self._step_s / 2
        window_s = max(self._step_s, min(_RATE_WINDOW_S, self._width * self._step_s / 10))
        return (
            self._total(amounts, middles_s + window_s / 2) - self._total(amounts, middles_s - window_s / 2)
        ) / window_s

    def _running_mean(self, values: Floats) -> Floats:
        """From each row's value to each column's. It is NaN in a column that has no rows."""
        weights_s = self._rows["duration_s"] * np.isfinite(values)
        shares = self._rate(weights_s)
        means = self._rate(np.nan_to_num(values, posinf=0, neginf=0) * weights_s) / shares.clip(1e-9)
        return np.where((shares > 1e-6) & (self._columns["duration_s"] > 0), means, np.nan)

    def _spikes(self, top: int, pixels: Pixels) -> Strip:
        left, right = (60 * self._rate(counts) for counts in self._rows["spikes"].T.astype(float))
        most = next((size for size in (10, 30, 60, 120) if size >= (left + right).max()), 300)
        pixels[self._between(pixels, 0, (left + right) / most) & (right > 0)] = rgb_of(self._colours.sides["right"])
        pixels[self._between(pixels, 0, left / most) & (left > 0)] = rgb_of(self._colours.sides["left"])
        return Strip("Spikes a minute", top, pixels, [(1, str(most))], self._sides_key())

    def _spectrogram(self, top: int, pixels: Pixels, side: int) -> Strip:
        power, colours = self._columns["power"][:, side], palette(POWER_COLOURS)
        bins = np.linspace(len(FREQUENCIES_HZ), 0, len(pixels) + 1).astype(int)
        # In a low strip a row of pixels holds several bins, and a narrow rhythm must not fall between rows.
        rows = np.maximum.reduceat(power, bins[:0:-1], axis=1).T[::-1]
        levels = np.interp(np.arange(256) + FLOOR_DB, _POWER_DB, (0, 255)).astype(np.intp)
        measured = power[:, 0] > 0
        pixels[:, measured] = colours[levels][rows[:, measured]]
        bar = ["#{:02x}{:02x}{:02x}".format(*colour) for colour in colours[::16]]
        key = [([], f"{_POWER_DB[0]}".replace("-", "−")), (bar, f"{_POWER_DB[1]} dB")]
        return Strip(f"{('Left', 'Right')[side]}, Hz", top, pixels, [(0, "0"), (0.5, "10"), (1, "20")], key)

    def _asymmetry(self, top: int, pixels: Pixels) -> Strip:
        level = 0.5 - self._columns["asymmetry"].astype(float) / _ASYMMETRY / 2
        pixels[len(pixels) // 2] = rgb_of(self._colours.grid)
        pixels[self._between(pixels, 0.5, level) & (level > 0.5)] = rgb_of(self._colours.sides["left"])
        pixels[self._between(pixels, level, 0.5) & (level < 0.5)] = rgb_of(self._colours.sides["right"])
        ticks = [(0, f"{_ASYMMETRY:.0%}"), (1, f"{_ASYMMETRY:.0%}")]
        (left, _), (right, _) = self._sides_key()
        return Strip("Asymmetry", top, pixels, ticks, [(left, "more left"), (right, "more right")])

    def _amplitude(self, top: int, pixels: Pixels) -> Strip:
        def level(amplitude_uv: Floats | float) -> Floats:
            """Linear to 10 µV and logarithmic above, as on a cerebral function monitor; here up to 300 µV."""
            values_uv = np.asarray(amplitude_uv, float)
            return (np.where(values_uv < 10, values_uv / 10, np.log10(values_uv.clip(10))) / 2.48).clip(max=1)

        for line_uv in (10, 100):
            pixels[round((1 - float(level(line_uv))) * (len(pixels) - 1))] = rgb_of(self._colours.grid)
        lower, upper = level(self._columns["lower_uv"]), level(self._columns["upper_uv"])
        self._paint_sides(pixels, *(self._between(pixels, lower[:, side], upper[:, side]) for side in (0, 1)))
        ticks = [(0, "0"), (float(level(10)), "10"), (float(level(100)), "100")]
        return Strip("aEEG, µV", top, pixels, ticks, [*self._sides_key(), ([self._colours.both_sides], "both")])

    def _suppression(self, top: int, pixels: Pixels) -> Strip:
        ink, shares = self._colours.sides["midline"], self._running_mean(self._rows["suppressed"].astype(float))
        pixels[self._between(pixels, 0, shares)] = rgb_of(ink)
        return Strip("Suppression", top, pixels, [(0, "0"), (1, "100%")], [([ink], "time under 10 µV")])

    def _alpha_delta(self, top: int, pixels: Pixels) -> Strip:
        def level(ratio: Floats | float) -> Floats:
            return np.asarray(np.interp(np.log(ratio), np.log(_ALPHA_DELTA), (0, 1)))

        pixels[round((1 - float(level(1))) * (len(pixels) - 1))] = rgb_of(self._colours.grid)
        levels, reach = map(self._running_mean, level(alpha_delta_ratios(self._rows)).T), 0.5 / len(pixels)
        self._paint_sides(pixels, *(self._between(pixels, each - reach, each + reach) for each in levels))
        return Strip(
            "Alpha / delta", top, pixels, [(float(level(at)), f"{at:g}") for at in (0.01, 1)], self._sides_key()
        )

    def _paint_sides(self, pixels: Pixels, left: Bools, right: Bools) -> None:
        pixels[left], pixels[right] = rgb_of(self._colours.sides["left"]), rgb_of(self._colours.sides["right"])
        pixels[left & right] = rgb_of(self._colours.both_sides)
