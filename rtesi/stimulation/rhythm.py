"""One band of one signal: its recent past, and the filter that predicts it."""

import math
from collections.abc import Iterable

import numpy as np

from rtesi.config.parts import Band
from rtesi.config.trigger import Site, When
from rtesi.core.arrays import Floats
from rtesi.core.ring import Ring
from rtesi.stimulation.gate import RhythmFilter, filter_samples
from rtesi.stimulation.interlocks import SETTLE_S
from rtesi.stimulation.phases import fit_predictor, predicted_amplitudes
from rtesi.stimulation.signals import Signal
from rtesi.tracking.tracker import RunContext
from rtesi.tracking.view import SignalView

MEMORY_S = 60.0
_LEAST_BAND_SHARE = 0.02  # Of the power: below that there is no rhythm, however its moments rank.
_CLIPPED = 8.0  # Times the median size. It keeps one burst of movement from deciding the filter.
_ARTIFACT = 4.0  # Times the amplitude that one moment in twenty reaches, or that a rule asks for.


def limits_of(when: When, recent: Floats) -> tuple[float, float]:
    def bounds(value: float | None, quantile: float | None) -> Iterable[float]:
        yield from () if value is None else (value,)
        yield from (float(np.quantile(recent, quantile)),) if quantile else ()

    low = max(bounds(when.above, when.above_quantile), default=-math.inf)
    return low, min(bounds(when.below, when.below_quantile), default=math.inf)


class Rhythm:
    """`has_phase` if stimuli aim at its phase; else only its amplitude matters."""

    def __init__(self, context: RunContext, site: Site, band_hz: Band, label: str, has_phase: bool = False) -> None:
        self.signal, self.band_hz, self.label = Signal(context, site), band_hz, label
        self._settings, self._rate_hz = context.settings.trigger, context.setup.source.rate_hz
        self._has_phase, self.limits = has_phase, list[When]()
        self._samples = Ring(round(MEMORY_S * self._rate_hz), dtype=float)
        self._is_sound = Ring(round(MEMORY_S * self._rate_hz), dtype=bool)
        self.weights: Floats | None = None  # None while it cannot be seen.
        self.filter: RhythmFilter | None = None  # None while there is nothing to follow.

    def recent(self, duration_s: float = MEMORY_S) -> Floats:
        return self._samples.last(round(duration_s * self._rate_hz))

    @property
    def amplitude(self) -> float:
        if self.filter is None or self.weights is None:
            return math.nan
        return abs(complex(self._samples.last(len(self.filter.taps)) @ self.filter.taps))

    def watch(self, view: SignalView) -> None:
        clean, self.weights = view.arrival.clean, self.signal.weights(view)
        self._samples.extend(np.zeros(len(clean)) if self.weights is None else clean @ self.weights)
        self._is_sound.extend(np.ones(len(clean)))
        if self.weights is None or not (view.eeg_s and view.steady_s):  # A fault is older than its verdict.
            self._is_sound.last(round(SETTLE_S * self._rate_hz))[:] = False

    def fit(self, sections: Floats) -> None:
        settings, rate_hz, self.filter = self._settings, self._rate_hz, None
        length, is_sound = filter_samples(self.band_hz, rate_hz), self._is_sound.last().astype(bool)
        if self.weights is None or np.count_nonzero(is_sound[length:]) < length:
            return
        clean = self._samples.last() * is_sound
        if not (limit := _CLIPPED * np.median(np.abs(clean[is_sound]))) > 0:
            return
        ahead_s = settings.lead_s + settings.hardware_delay_s + 1 / rate_hz
        clean = clean.clip(-limit, limit)
        taps, frequency_hz, share = fit_predictor(clean, sections, self.band_hz, rate_hz, ahead_s)
        if self._has_phase and share < _LEAST_BAND_SHARE:
            return
        amplitudes = predicted_amplitudes(clean, taps)[is_sound[len(taps) - 1 :]]
        bounds = [limits_of(when, amplitudes) for when in self.limits]
        low = max([-math.inf, *(each[0] for each in bounds)])
        high = min([math.inf, *(each[1] for each in bounds)])
        weak, strong = np.quantile(amplitudes, [settings.strength_quantile, 0.95]).tolist()
        low = max(low, weak) if self._has_phase else low
        limits = low, min(high, _ARTIFACT * max(low, strong))
        self.filter = RhythmFilter(self.weights, taps, limits, 2 * np.pi * frequency_hz / rate_hz)


def rhythms_for(context: RunContext) -> list[Rhythm]:
    """The one whose phase is aimed at comes first. Rules on the same band of the same signal share one."""
    settings = context.settings.trigger
    sites, rhythms = list[Site](), list[Rhythm]()
    if settings.mode == "phase":
        sites, rhythms = [settings.site], [Rhythm(context, settings.site, settings.band, "amplitude", has_phase=True)]
    for number, when in enumerate(settings.when, 1):
        if when.measure != "amplitude":
            continue
        site = Site(when.region, when.position_mm, when.weights) if when.is_given else settings.site
        band_hz = when.band or settings.band
        same = [each for its, each in zip(sites, rhythms, strict=True) if (its, each.band_hz) == (site, band_hz)]
        if not same:
            sites.append(site)
            rhythms.append(Rhythm(context, site, band_hz, f"when.{number}"))
        (same or rhythms)[-1].limits.append(when)
    return rhythms
