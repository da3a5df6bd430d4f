"""The page of traces and the cortex that belong to one time in a recording under review."""

from dataclasses import dataclass, replace

import numpy as np

from rtesi.anatomy.layout import layout_of
from rtesi.core.arrays import Floats
from rtesi.display.controls import Controls
from rtesi.display.eeg_panel import Look, Sheet, caption, with_ecg
from rtesi.display.moment import PATTERN_PLACE, Moment, unpack_mesh
from rtesi.drawing.maps import activity_map, evidence_map, focus_map, pattern_map, recruitment_map, seizure_map
from rtesi.drawing.pooling import pool
from rtesi.drawing.spread_words import describe_spread
from rtesi.drawing.traces import SETTLING_S, filtered, fitted_sensitivity
from rtesi.inverse.localizer import DEFAULT_METHOD
from rtesi.messages.seizures import Origin
from rtesi.offline.localize import Located, locate
from rtesi.offline.review.case import Case
from rtesi.offline.review.results import Event
from rtesi.offline.review.seizure_flow import SeizureFlow
from rtesi.offline.review.seizure_map import SeizureMapper
from rtesi.offline.review.signal import SAMPLE_S, Imager, Signal
from rtesi.sensors.montages import SCALP_MONTAGES, longitudinal, regional
from rtesi.tracking.ictal.coverage import uncovered
from rtesi.tracking.viewing.frames import introductions

SEIZURE_MAPS = ("Rhythm", "Origin", "Spread")
_ACTIVITY_S, _SPIKE_S = 1.0, 0.04
_NO_EEG = "No map: no EEG here"


@dataclass(frozen=True, eq=False)
class Picture:
    moment: Moment = Moment()  # noqa: RUF009
    note: str = ""  # Why there is no map.
    strengths: Floats | None = None  # Of each vertex, if the map is of one place: `vertex`.
    vertex: int = 0
    radius_mm: float | None = None


class Scene:
    def __init__(self, case: Case, signal: Signal, controls: Controls) -> None:
        self._case, self._signal, self._results, self._controls = case, signal, case.results, controls
        self.model = signal.setup.model
        self._ecg_uv_mm = 0.0
        self._seizures, self._flow = SeizureMapper(signal, case.results), SeizureFlow(signal)
        self.meta, mesh = introductions(signal.setup)
        self.surface, self._layout = unpack_mesh(mesh), layout_of(signal.setup.model, signal.sensors)
        weights = signal.sensors.to_electrodes @ longitudinal(self.meta.electrodes, self._layout).weights
        controls.fitted_uv_mm = fitted_sensitivity(np.concatenate(signal.background_v) @ weights * 1e6, signal.rate_hz)

    def page(self, start_s: float) -> tuple[Sheet, Look]:
        signal, choices, electrodes = self._signal, self._controls.choices, self.meta.electrodes
        imager = signal.imager(self._results.bad_channels(start_s + choices.page_s / 2))
        spoilt = [name for name, is_good in zip(electrodes, imager.sensors.good, strict=True) if not is_good]
        if choices.montage == "source" and imager.can_see:
            montage = regional(*imager.source_montage)
        else:
            montage = SCALP_MONTAGES.get(choices.montage, longitudinal)(electrodes, self._layout, spoilt)
        # As at the bedside, a higher corner than the pipeline's is a second filter. Here a lower one can be had too.
        cleaned_hz = min(choices.low_hz, self.meta.highpass_hz)
        cleaned = signal.read(start_s - SETTLING_S, start_s + choices.page_s + 0.1, cleaned_hz, with_ecg=True)
        traces_uv = cleaned.samples_v @ (imager.to_shown @ montage.weights * 1e6).astype(np.float32)
        traces_uv = filtered(traces_uv, signal.rate_hz, choices.low_hz * (choices.low_hz > cleaned_hz), choices.high_hz)
        is_bad = montage.spoilt_by(~imager.sensors.good)
        words = caption(montage.name, choices.low_hz, choices.high_hz, signal.rate_hz)
        look = Look(
            montage.traces, is_bad, self._controls.sensitivity_uv_mm, choices.page_s, words, self._results.times
        )
        sheet = Sheet(traces_uv, cleaned.last_s, signal.rate_hz)
        if cleaned.ecg_uv is not None:
            sheet, look = with_ecg(sheet, look, cleaned.ecg_uv, self._ecg_uv_mm)
            self._ecg_uv_mm = look.ecg_uv_mm
        return sheet, look

    def cortex(self, time_s: float, event: Event | None, in_seizure: str, with_flow: bool) -> Picture:
        """In a seizure it is one of SEIZURE_MAPS. In a pattern it maps the rhythm, and at a spike its peak."""
        signal, imager = self._signal, self._signal.imager(self._results.bad_channels(time_s))
        if not imager.can_see:
            return Picture(note="No map: the signal is too poor")
        if time_s > signal.stop_s:
            return Picture(note=_NO_EEG)
        if event is not None and self.model.mri and not self._case.is_own_model:
            event = replace(event, origin=None)  # A place in another head must not be marked on this MRI.
        bare, kind = Moment(uncovered=imager.uncovered), event.kind if event else None
        if event is not None and kind == "seizure":
            record = self._results.record_of(event)
            bare = replace(bare, origin=event.origin, spread_words=describe_spread(record) if record else "")
            if with_flow:
                bare = replace(bare, flow=self._flow.at(time_s, event, imager))
            if in_seizure != "Rhythm" and not self._case.is_own_model:
                return Picture(note="Give the analysis's head model with --model")
            if in_seizure == "Origin":
                return self._origin(bare, event)
            return (
                self._spread(bare, time_s, event)
                if in_seizure == "Spread"
                else self._rhythm(bare, time_s, event, imager)
            )
        length_s = SAMPLE_S if kind == "pattern" else _SPIKE_S if kind == "spike" else _ACTIVITY_S
        # At an onset the seconds before would only dilute the map.
        start_s = max(time_s - length_s / 2, event.start_s if event and kind == "pattern" else 0.0)
        start_s = min(start_s, max(0.0, signal.stop_s - length_s - 0.02))
        samples_v = signal.read(start_s, start_s + length_s).samples_v
        if not np.isfinite(samples_v).all():
            return Picture(note=_NO_EEG)
        if event is not None and kind == "pattern":
            shown = pattern_map(imager.pattern(samples_v))
            return Picture(replace(bare, map=shown, origin=event.origin, origin_name=PATTERN_PLACE))
        return Picture(replace(bare, map=activity_map(imager.activity(samples_v))))

    def _rhythm(self, bare: Moment, time_s: float, event: Event, imager: Imager) -> Picture:
        found = self._seizures.at(time_s, event, imager)
        return (
            Picture(replace(bare, map=seizure_map(*found))) if found else Picture(bare, "No map: no clear rhythm here")
        )

    def _spread(self, bare: Moment, time_s: float, event: Event) -> Picture:
        maps = self._results.maps_of(event)
        if maps is None or (times_s := maps.recruitment_map) is None:
            return Picture(bare, "No spread is stored for this seizure")
        if not np.isfinite(times_s).any():
            return Picture(bare, "No cortex was seen to be recruited")
        is_over = time_s >= event.stop_s  # The end is traced back, so the last parcels may be timed after it.
        return Picture(replace(bare, map=recruitment_map(times_s, np.inf if is_over else time_s)))

    def _origin(self, bare: Moment, event: Event) -> Picture:
        placed, maps, cortex = self._case.placed.get(event.key), self._results.maps_of(event), self.model.cortex
        evidence = np.array(placed.evidence) if placed else maps.origin_map if maps else None
        if evidence is None or not isinstance(event.origin, Origin):
            return Picture(bare, "No map of the origin is stored")
        vertex = cortex.peak(-np.linalg.norm(cortex.positions_mm - event.origin.position_mm, axis=1))
        radius_mm = pool([event.origin], [evidence], cortex, 1.0).radius_mm
        moment = replace(bare, map=evidence_map(evidence, "Evidence for the origin"))
        return Picture(moment, "", cortex.at_vertices(evidence), vertex, radius_mm)

    def localize(self, start_s: float, stop_s: float) -> Located:
        """As `rtesi localize` does."""
        setup, span_s = self._signal.setup, (start_s - self._signal.first_s, stop_s - self._signal.first_s)
        return locate(self._signal.recording, DEFAULT_METHOD, setup.model, setup.settings, span_s)

    def picture_of(self, found: Located, meaning: str) -> Picture:
        focus, hatched = found.focus, np.flatnonzero(uncovered(self.model, found.stretch.sensors.good))
        shown = focus_map(self.model.cortex.parcel_mean @ focus.strengths, focus.radius_mm, meaning)
        moment = Moment(map=shown, uncovered=tuple(hatched.tolist()), origin_name="its centre")
        if shown.is_vague:
            return Picture(moment)
        return Picture(replace(moment, origin=found.result), "", focus.strengths, focus.vertex, focus.radius_mm)
