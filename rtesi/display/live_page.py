"""From a bed's latest EEG and the reader's choices to a page of traces."""

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.display.bed_state import BedState
from rtesi.display.controls import Controls
from rtesi.display.eeg_panel import Look, Sheet, caption, with_ecg
from rtesi.display.moment import Moment
from rtesi.drawing.traces import SETTLING_S, filtered, fitted_sensitivity
from rtesi.messages.frames import Meta
from rtesi.sensors.montages import SCALP_MONTAGES, Montage, longitudinal, named_layout

_FIT_EVERY_S = 5.0
_REFIT_RATIO = 2.1  # "Auto" holds still unless it is this far off, since a scale that moves hides a change.


class LivePage:
    """It works each out again only when what it depends on has changed."""

    def __init__(self, state: BedState, controls: Controls) -> None:
        self._state, self._controls = state, controls
        self._montage_from: tuple[object, ...] = ()
        self._sheet_from: tuple[object, ...] = ()
        self._fitted_s, self._fits = -np.inf, 0
        self._ecg_uv_mm = 0.0

    def of(self, moment: Moment) -> tuple[Sheet | None, Look]:
        state, controls, choices = self._state, self._controls, self._controls.choices
        if state.meta is None or moment.eeg_uv is None or moment.eeg_uv.shape[1] != len(state.meta.electrodes):
            return None, Look(page_s=choices.page_s)
        meta = state.meta
        controls.limit_low_filter(meta.highpass_hz)
        spoilt = frozenset(electrode for name in moment.bad_channels for electrode in (name, *name.split("-")))
        if (montage_from := (id(meta), choices.montage, spoilt, state.source_montage)) != self._montage_from:
            self._montage_from, self._montage = montage_from, self._choose(meta, spoilt)
            is_spoilt = np.isin(meta.electrodes, list(spoilt))
            self._is_bad = self._montage.spoilt_by(is_spoilt)
        if (sheet_from := (moment.time_s, id(moment.eeg_uv), montage_from, choices, state.times)) != self._sheet_from:
            self._fit(moment, meta)
            self._sheet_from, self._page = sheet_from, self._make(moment, meta)
        return self._page

    def _make(self, moment: Moment, meta: Meta) -> tuple[Sheet, Look]:
        assert moment.eeg_uv is not None
        controls, choices, montage, rate_hz = self._controls, self._controls.choices, self._montage, moment.eeg_rate_hz
        count, low_hz = round((choices.page_s + SETTLING_S) * rate_hz), choices.low_hz
        traces_uv: Floats = moment.eeg_uv[-count:] @ montage.weights
        traces_uv = filtered(traces_uv, rate_hz, low_hz * (low_hz > meta.highpass_hz), choices.high_hz)
        sheet, words = (
            Sheet(traces_uv, moment.time_s, rate_hz),
            caption(montage.name, controls.low_hz, choices.high_hz, rate_hz),
        )
        look = Look(montage.traces, self._is_bad, controls.sensitivity_uv_mm, choices.page_s, words, self._state.times)
        if moment.ecg_uv is not None:
            sheet, look = with_ecg(sheet, look, moment.ecg_uv[-count:], self._ecg_uv_mm)
            self._ecg_uv_mm = look.ecg_uv_mm
        return sheet, look

    def _choose(self, meta: Meta, spoilt: frozenset[str]) -> Montage:
        name, source = self._controls.choices.montage, self._state.source_montage
        if name == "source" and source is not None:
            return source
        return SCALP_MONTAGES.get(name, longitudinal)(
            meta.electrodes, meta.layout or named_layout(meta.electrodes), spoilt
        )

    def _fit(self, moment: Moment, meta: Meta) -> None:
        """To the background, and on the longitudinal montage, so that neither a seizure nor a menu moves the scale."""
        assert moment.eeg_uv is not None
        is_settling = self._fits < 3
        if abs(moment.time_s - self._fitted_s) < (1 if is_settling else _FIT_EVERY_S):
            return
        if not is_settling and self._state.seizure_is_under_way:
            return
        weights = longitudinal(meta.electrodes, meta.layout or named_layout(meta.electrodes)).weights
        fitted = fitted_sensitivity(moment.eeg_uv @ weights, moment.eeg_rate_hz)
        if is_settling or abs(np.log(fitted / self._controls.fitted_uv_mm)) > np.log(_REFIT_RATIO):
            self._controls.fitted_uv_mm = fitted
        self._fitted_s, self._fits = moment.time_s, self._fits + 1
