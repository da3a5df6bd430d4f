"""The page of traces and the cortex that belong to one time in a recording under review."""

from dataclasses import replace

import numpy as np

from rtesi.anatomy.layout import layout_of
from rtesi.display.controls import Controls
from rtesi.display.eeg_panel import Look, Sheet, caption, with_ecg
from rtesi.display.moment import PATTERN_PLACE, Moment, unpack_mesh
from rtesi.drawing.maps import activity_map, focus_map, pattern_map, seizure_map
from rtesi.drawing.spread_words import describe_spread
from rtesi.drawing.traces import SETTLING_S, filtered, fitted_sensitivity
from rtesi.messages.localization import Localization
from rtesi.offline.review.results import Event, Results
from rtesi.offline.review.seizure_map import SeizureMapper
from rtesi.offline.review.signal import SAMPLE_S, Signal
from rtesi.sensors.montages import SCALP_MONTAGES, longitudinal, regional
from rtesi.tracking.viewing.frames import introductions

_ACTIVITY_S, _SPIKE_S = 1.0, 0.04
_NO_EEG = "No map: no EEG here"


class Scene:
    def __init__(self, signal: Signal, results: Results, controls: Controls) -> None:
        self._signal, self._results, self._controls = signal, results, controls
        self._ecg_uv_mm = 0.0
        self._seizures = SeizureMapper(signal, results)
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

    def cortex(self, time_s: float, event: Event | None) -> tuple[Moment, str]:
        """With why there is no map, if so. In a seizure or a pattern it maps the rhythm, and at a spike its peak."""
        signal, imager = self._signal, self._signal.imager(self._results.bad_channels(time_s))
        if not imager.can_see:
            return Moment(), "No map: the signal is too poor"
        if time_s > signal.stop_s:
            return Moment(), _NO_EEG
        bare, kind = Moment(uncovered=imager.uncovered), event.kind if event else None
        if event is not None and kind == "seizure":
            found, record = self._seizures.at(time_s, event, imager), self._results.record_of(event)
            bare = replace(bare, origin=event.origin, spread_words=describe_spread(record) if record else "")
            return (replace(bare, map=seizure_map(*found)), "") if found else (bare, "No map: no clear rhythm here")
        length_s = SAMPLE_S if kind == "pattern" else _SPIKE_S if kind == "spike" else _ACTIVITY_S
        # At an onset the seconds before would only dilute the map.
        start_s = max(time_s - length_s / 2, event.start_s if event and kind == "pattern" else 0.0)
        start_s = min(start_s, max(0.0, signal.stop_s - length_s - 0.02))
        samples_v = signal.read(start_s, start_s + length_s).samples_v
        if not np.isfinite(samples_v).all():
            return Moment(), _NO_EEG
        if event is not None and kind == "pattern":
            shown = pattern_map(imager.pattern(samples_v))
            return replace(bare, map=shown, origin=event.origin, origin_name=PATTERN_PLACE), ""
        return replace(bare, map=activity_map(imager.activity(samples_v))), ""

    def localize(self, start_s: float, stop_s: float) -> tuple[Moment, Localization]:
        """As `rtesi localize` does."""
        from rtesi.inverse.localizer import DEFAULT_METHOD
        from rtesi.offline.localize import locate

        setup, span_s = self._signal.setup, (start_s - self._signal.first_s, stop_s - self._signal.first_s)
        found = locate(self._signal.recording, DEFAULT_METHOD, setup.model, setup.settings, span_s)
        strengths = setup.model.cortex.parcel_mean @ found.focus.strengths
        shown = focus_map(strengths, found.result.uncertain_radius_mm, "The stretch, localized")
        moment = Moment(map=shown, uncovered=self._signal.imager(self._results.bad_channels(start_s)).uncovered)
        return replace(moment, origin=None if shown.is_vague else found.result, origin_name="its centre"), found.result
