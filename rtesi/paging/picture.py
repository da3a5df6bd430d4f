"""The EEG at an alarm's onset, as a picture for a phone."""

from datetime import UTC, datetime

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from rtesi.drawing.colours import PAPER
from rtesi.drawing.png import encode_png
from rtesi.drawing.times import WallClock
from rtesi.drawing.traces import ROW_MM, baselines, deflections, filtered, fitted_sensitivity
from rtesi.messages.bedside import Onset
from rtesi.messages.frames import Meta
from rtesi.outputs.report_pictures import HIGH_FILTER_HZ
from rtesi.paging.ledger import Alarm
from rtesi.sensors.montages import longitudinal, named_layout

_OVERSAMPLING = 2  # Pillow draws no smooth lines, so the picture is drawn larger and reduced.
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM, _ROW = 2000, 150, 130, 50, 50, 56


def onset_picture(alarm: Alarm, onset: Onset, meta: Meta) -> bytes:
    """A PNG, timed by the alarm's clock so that it agrees with the page's words."""
    eeg, times = onset.eeg, WallClock(datetime.fromtimestamp(alarm.raised_at - alarm.time_s, UTC))
    montage = longitudinal(meta.electrodes, meta.layout or named_layout(meta.electrodes))
    electrodes_uv = np.frombuffer(eeg.samples_uv, "<f2").reshape(-1, len(meta.electrodes)).astype(np.float32)
    samples_uv = filtered(electrodes_uv @ montage.weights, eeg.rate_hz, 0, HIGH_FILTER_HZ)
    times_s = eeg.time_s - np.arange(len(samples_uv))[::-1] / eeg.rate_hz
    sensitivity, (levels, rows) = fitted_sensitivity(samples_uv, eeg.rate_hz, least=3), baselines(montage.traces)
    bottom, right = _TOP + round(_ROW * rows), _WIDTH - _RIGHT
    image = Image.new("RGB", (_WIDTH, bottom + _BOTTOM), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(28)

    def rule(time_s: float, colour: str, words: str, y: int) -> None:
        x = float(np.interp(time_s, times_s[[0, -1]], (_LEFT, right)))
        pen.line((x, _TOP, x, bottom), colour, 2)
        pen.text((x, y), words, "#222222", font, "mm")

    for number, (time_s, label) in enumerate(times.ticks(times_s[0], times_s[-1], 20)):
        rule(time_s, PAPER.grid, label * (number % 2 == 0), bottom + _BOTTOM // 2)
    rule(onset.onset_s, "#222222", "onset" if alarm.kind == "seizure" else "marker", _TOP // 2)
    xs, ys = np.linspace(_LEFT, right, len(times_s)), _TOP + _ROW * (levels + deflections(samples_uv, sensitivity))
    is_bad = montage.spoilt_by(np.isin(meta.electrodes, onset.bad_channels))
    for row, trace in enumerate(montage.traces):
        colour, kept = PAPER.bad if is_bad[row] else PAPER.sides[trace.side], np.flatnonzero(np.isfinite(ys[:, row]))
        for run in np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1):
            pen.line(np.column_stack([xs[run], ys[run, row]]).ravel().tolist(), colour, 2)
        label = trace.label[:9].replace("–", "-")  # Pillow's own font has little beyond ASCII.
        pen.text((_LEFT - 12, _TOP + _ROW * levels[row]), label, colour, font, "rm")
    pen.line((right + 14, bottom - _ROW, right + 14, bottom), "#222222", 4)
    pen.text((right + 24, bottom - _ROW // 2), f"{ROW_MM * sensitivity} uV", "#222222", font, "lm")
    return encode_png(np.asarray(image.reduce(_OVERSAMPLING)))
