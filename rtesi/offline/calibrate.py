"""From some minutes of rest to a participant's own rhythm, its filter, and the phase error to expect."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from msgspec import structs

from rtesi.anatomy.model import SubjectModel
from rtesi.config.settings import Settings
from rtesi.config.trigger import TriggerSettings
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.matching import set_up
from rtesi.inputs.recordings import open_recording
from rtesi.messages.triggers import TriggerSummary
from rtesi.offline.stretch import LONGEST_S, Stretch, stretch_of_recording
from rtesi.pipeline.lanes import Lanes
from rtesi.stimulation.peaks import LEAST_PEAK_DB, SEGMENT_S
from rtesi.stimulation.signals import electrode_weights, vertices_of
from rtesi.stimulation.spatial import FilterSearch, SpatialFilter

_SHORTEST_S = 50.0  # Of calm EEG. With less, noise makes peaks of its own.
_LOUDEST = 2.5  # Times the median segment's RMS. Beyond that is movement.
_HALF_BAND = 0.2  # Of the peak's frequency.
_WEAK_DB = 5.0
_LONGEST_DRY_RUN_S = 600.0


@dataclass(frozen=True, eq=False)
class Calibration:
    stretch: Stretch
    asked: TriggerSettings
    calm_s: float
    best: SpatialFilter
    plain: SpatialFilter  # The Laplacian over the target, or the lab's own weights.
    settings: Settings  # With triggers off if there is no rhythm.
    triggers: TriggerSummary | None = None  # Of a dry run with those settings.

    @property
    def has_rhythm(self) -> bool:
        return self.best.has_rhythm

    @property
    def sentences(self) -> list[str]:
        best, peak, (low_hz, high_hz) = self.best, self.best.peak, self.asked.band
        if not self.has_rhythm:
            elsewhere = self.stretch.model.electrodes[int(np.abs(best.field).argmax())]
            is_leak = peak.height_db >= LEAST_PEAK_DB
            return [
                f"There is no rhythm to follow in {self.asked.site.name} at {low_hz:g}–{high_hz:g} Hz.",
                f"The peak of {peak.height_db:.1f} dB in {best.name} comes from near {elsewhere}."
                if is_leak
                else f"The peak in {best.name} is {peak.height_db:.1f} dB over 1/f; a rhythm needs {LEAST_PEAK_DB:g}.",
                "So the profile has triggers off. Try a longer rest, with the muscles at ease, or another target.",
            ]
        band_hz, error_deg = self.settings.trigger.band, self.triggers.mean_error_deg if self.triggers else None
        compared = f", where {self.plain.name} gives {self.plain.peak.height_db:.1f}" * (best is not self.plain)
        return [
            f"The rhythm in {self.asked.site.name} peaks at {peak.frequency_hz:g} Hz, {peak.height_db:.1f} dB over 1/f."
            + " That is weak." * (peak.height_db < _WEAK_DB),
            f"The profile follows {band_hz[0]:g}–{band_hz[1]:g} Hz through {best.name}{compared}.",
            f"Expect a mean phase error of about {error_deg:.0f}°, as in {self.triggers.count} dry triggers here."
            if self.triggers and error_deg is not None
            else "No dry trigger fired, so no error can be given. Run `rtesi analyze` with the profile to see why.",
        ]

    def draw(self, path: Path) -> None:
        from rtesi.drawing.calibration import draw_calibration

        cap, band_hz = (self.stretch.model, self.stretch.sensors.good), self.settings.trigger.band
        draw_calibration((self.best, self.plain), band_hz, self.triggers, cap, self.sentences, path)


def calibrate(path: Path, settings: Settings, model: SubjectModel | None) -> Calibration:
    recording, trigger = open_recording(path, settings.input), settings.trigger
    stretch = stretch_of_recording(recording, model, settings, (0.0, min(recording.duration_s, LONGEST_S)))
    if stretch.model.meg or not trigger.site.is_given:
        raise InputError("Calibration needs EEG and a target. Set trigger.region, position_mm or weights.")
    if trigger.band[1] * (1 + _HALF_BAND) >= stretch.rate_hz / 2:
        raise InputError(
            f"trigger.band is too near the Nyquist rate of {stretch.rate_hz / 2:g} Hz. Choose a lower one."
        )
    calm_v = _calm(stretch)
    if (calm_s := len(calm_v) / stretch.rate_hz) < _SHORTEST_S:
        raise InputError(
            f"{path.name} has {calm_s:.0f} s of calm EEG, and calibration needs {_SHORTEST_S:g}. Record about three "
            "minutes of rest."
        )
    filters = _filters(calm_v, stretch, trigger)
    best = max((each for each in filters if each.has_rhythm), key=lambda each: each.peak.height_db, default=filters[0])
    off = structs.replace(settings, trigger=structs.replace(trigger, mode="off"))
    if not (found := Calibration(stretch, trigger, calm_s, best, filters[0], off)).has_rhythm:
        return found
    peak_hz, named = best.peak.frequency_hz, zip(stretch.model.electrodes, best.weights.round(3).tolist(), strict=True)
    own = structs.replace(
        trigger,
        mode="phase" if trigger.mode == "off" else trigger.mode,
        band=(round(peak_hz * (1 - _HALF_BAND), 1), round(peak_hz * (1 + _HALF_BAND), 1)),
        weights=trigger.weights or {name: weight for name, weight in named if weight},
    )
    settings = structs.replace(settings, trigger=own)
    return replace(found, settings=settings, triggers=_dry_run(recording, settings, model))


def _calm(stretch: Stretch) -> Floats:
    size, (count, electrodes) = round(SEGMENT_S * stretch.rate_hz), stretch.samples_v.shape
    segments = stretch.samples_v[: count // size * size].reshape(-1, size, electrodes)
    sizes_v = np.sqrt(np.sum(segments**2, axis=(1, 2)))
    usual_v = np.median(sizes_v) if len(segments) else 0.0
    return segments[(sizes_v > usual_v / _LOUDEST**2) & (sizes_v <= usual_v * _LOUDEST)].reshape(-1, electrodes)


def _filters(calm_v: Floats, stretch: Stretch, trigger: TriggerSettings) -> list[SpatialFilter]:
    """The plain one first. A lab's own weights are measured, but not replaced."""
    model = stretch.model
    search = FilterSearch(calm_v, stretch.rate_hz, trigger.band, model, stretch.sensors.good)
    if trigger.weights:
        weights = electrode_weights(model, trigger.weights)
        return [search.measured("your weights", weights, int(np.abs(weights).argmax()))]
    return list(search.about(model.cortex.positions_mm[vertices_of(model.cortex, trigger.site)].mean(axis=0)))


def _dry_run(recording: Recording, settings: Settings, model: SubjectModel | None) -> TriggerSummary:
    """With the experiment's delays, but with no rules or counts, so that it fires throughout."""
    trigger = structs.replace(settings.trigger, mode="phase", armed=False, when=(), rule=None, conditions=())
    trigger = structs.replace(trigger, min_interval_s=1.0, jitter_s=0.0, max_count=10_000, blank_s=0.0)
    lanes = Lanes(set_up(recording.source, structs.replace(settings, trigger=trigger), model))
    for chunk in recording.chunks():
        lanes.push(chunk.samples, chunk.stamps_s)
        if lanes.findings.summary.duration_s > _LONGEST_DRY_RUN_S:
            break
    lanes.finish()
    assert lanes.findings.summary.triggers is not None
    return lanes.findings.summary.triggers
