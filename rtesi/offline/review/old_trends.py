"""Trends for a folder that has none, such as one from release 0.1.0, worked out from its recording."""

from collections.abc import Callable

import numpy as np

from rtesi.anatomy.layout import layout_of
from rtesi.core.spectra import spectrum
from rtesi.messages.trends import ROW_S, Rows, blank_rows
from rtesi.offline.review.results import Results
from rtesi.offline.review.signal import Signal
from rtesi.tracking.viewing.trend_rows import LEAD_S, TrendMeter

_ROWS_AT_A_TIME = 60


def trends_of(results: Results, signal: Signal | None, advance: Callable[[float], None] = lambda _: None) -> Rows:
    """They have no seizure probability, and with no `signal` nothing of the EEG. `advance` gets shares of the work."""
    summary = results.summary
    rows = blank_rows(int(np.ceil(summary.duration_s / ROW_S)))
    rows["start_s"] = starts_s = np.arange(len(rows)) * ROW_S
    rows["duration_s"] = durations_s = (summary.duration_s - starts_s).clip(1e-3, ROW_S)
    blind_s = np.zeros(len(rows))
    for stretch in summary.unmonitored:
        near = slice(int(max(0, stretch.start_s) // ROW_S), int(stretch.stop_s // ROW_S) + 1)
        blind_s[near] += np.minimum(stretch.stop_s, starts_s[near] + ROW_S) - np.maximum(
            stretch.start_s, starts_s[near]
        )
    rows["monitored"] = (1 - blind_s / durations_s).clip(0, 1)
    for spike in results.spikes:
        if 0 <= (row := int(spike.time_s // ROW_S)) < len(rows):
            rows["spikes"][row, int(spike.place.side == "right")] += 1
    if signal is None:
        return rows
    model = signal.setup.model
    meter = TrendMeter(model.electrodes, layout_of(model, signal.sensors), signal.rate_hz)
    for first in range(0, len(rows), _ROWS_AT_A_TIME):
        count = min(_ROWS_AT_A_TIME, len(rows) - first)
        samples_v = signal.read(first * ROW_S - LEAD_S, (first + count) * ROW_S).samples_v
        for row in range(first, first + count):
            start = round((row - first) * ROW_S * signal.rate_hz)
            piece_v = samples_v[start : start + round((LEAD_S + ROW_S) * signal.rate_hz)]
            imager = signal.imager(results.bad_channels((row + 1) * ROW_S))
            if np.isfinite(piece_v).all():
                to_electrodes = imager.sensors.to_electrodes
                spectrum_v = spectrum(piece_v[-round(ROW_S * signal.rate_hz) :] @ to_electrodes, signal.rate_hz)[1]
                meter.measure(rows[row : row + 1], piece_v, to_electrodes, spectrum_v, imager.sensors.good)
        advance(count / len(rows))
    return rows
