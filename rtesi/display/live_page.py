"""From a bed's latest EEG and the reader's choices to a page of traces."""

from collections.abc import Collection

import numpy as np

from rtesi.display.bed_state import BedState
from rtesi.display.controls import Controls
from rtesi.display.eeg_panel import Look, Sheet, caption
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

    def of(self, moment: Moment, bad: Collection[str]) -> tuple[Sheet | None, Look]:
        state, controls, choices = self._state, self._controls, self._controls.choices
        if state.meta is None or moment.eeg_uv is None or moment.eeg_uv.shape[1] != len(state.meta.electrodes):
            return None, Look(page_s=choices.page_s)
        meta, rate_hz = state.meta, moment.eeg_rate_hz
        controls.limit_low_filter(meta.highpass_hz)
        spoilt = frozenset(electrode for name in bad for electrode in (name, *name.split("-")))
        if (montage_from := (id(meta), choices.montage, spoilt, state.source_montage)) != self._montage_from:
            self._montage_from, self._montage = montage_from, self._choose(meta, spoilt)
            is_spoilt = np.isin(meta.electrodes, list(spoilt))
            self._is_bad = self._montage.spoilt_by(is_spoilt)
        if (sheet_from := (moment.time_s, id(moment.eeg_uv), montage_from, choices)) != self._sheet_from:
            traces_uv = moment.eeg_uv[-round((choices.page_s + SETTLING_S) * rate_hz) :] @ self._montage.weights
            low_hz = choices.low_hz if choices.low_hz > meta.highpass_hz else 0
            self._sheet = Sheet(filtered(traces_uv, rate_hz, low_hz, choices.high_hz), moment.time_s, rate_hz)
            self._sheet_from = sheet_from
            self._fit(moment, meta)
        words = caption(self._montage.name, controls.low_hz, choices.high_hz, rate_hz)
        look = Look(self._montage.traces, self._is_bad, controls.sensitivity_uv_mm, choices.page_s, words, state.times)
        return self._sheet, look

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
