"""The report's pictures, as HTML that holds its own data."""

import base64
import io
from html import escape

import numpy as np
from PIL import Image

from rtesi.core.arrays import Floats
from rtesi.drawing.canvas import VIEWS, Canvas, palette
from rtesi.drawing.words import clinical_order, clock
from rtesi.messages.summary import Excerpt, Summary

WIDTH = 960
_STATE_COLOURS = {"learning": "#9db7cf", "degraded": "#e69f00", "stalled": "#555555"}


def _text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def _rectangle(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x:.1f}" y="{y:.0f}" width="{width:.1f}" height="{height:.0f}" fill="{colour}"/>'


def _svg(height: int, parts: list[str], label: str) -> str:
    return f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{label}">{"".join(parts)}</svg>'


def cortex_map(canvas: Canvas, levels: Floats, opacity: Floats, colours: str, scale: tuple[str, str, str]) -> str:
    """`scale` gives the words at the colour bar's two ends, and what it measures."""
    png = io.BytesIO()
    Image.fromarray(canvas.paint(levels, opacity, colours, (255, 255, 255))[:, :, :3]).save(
        png, "png", compress_level=3
    )
    stops = ",".join("#{:02x}{:02x}{:02x}".format(*colour) for colour in palette(colours)[::32])
    titles = "".join(f"<span>{title}</span>" for title, *_ in VIEWS)
    low, high, meaning = map(escape, scale)
    return (
        f'<figure><div class="views">{titles}</div>'
        f'<img alt="{meaning}" src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
        f'<figcaption>{meaning}: {low} <i style="background:linear-gradient(90deg,{stops})"></i> {high}'
        "</figcaption></figure>"
    )


def timeline(summary: Summary) -> str:
    scale = (WIDTH - 60) / max(summary.duration_s, 1e-9)

    def bar(start_s: float, stop_s: float, colour: str, top: int = 22) -> str:
        return _rectangle(30 + start_s * scale, top, max(1.5, (stop_s - start_s) * scale), 48 - top, colour)

    parts = [bar(0, summary.duration_s, "#dcebe4")]
    parts += [
        bar(stretch.start_s, stretch.stop_s, _STATE_COLOURS.get(stretch.state, "#555555"))
        for stretch in summary.unmonitored
    ]
    labelled_x = -np.inf
    for number, seizure in enumerate(summary.seizures, 1):
        parts.append(bar(seizure.onset_s, seizure.end_s or summary.duration_s, "#b2182b", top=16))
        if (x := 30 + seizure.onset_s * scale) > labelled_x + 24:
            parts.append(_text(labelled_x := x, 12, str(number)))
    parts += [
        _text(30 + time_s * scale, 64, clock(time_s), "middle") for time_s in np.linspace(0, summary.duration_s, 7)
    ]
    key = {
        "monitored": "#dcebe4",
        "seizure": "#b2182b",
        "learning": "#9db7cf",
        "degraded": "#e69f00",
        "no data": "#555555",
    }
    for index, (name, colour) in enumerate(key.items()):
        parts += [_rectangle(30 + 120 * index, 76, 12, 12, colour), _text(47 + 120 * index, 87, name)]
    return _svg(94, parts, "Timeline")


def traces(excerpt: Excerpt, onset_s: float) -> str:
    rows, step = clinical_order(excerpt.electrodes), max(1, int(excerpt.rate_hz // 100))
    samples_uv = excerpt.samples_uv[::step, rows].astype(float)
    spacing_uv = min(
        (size for size in (20, 50, 100, 200, 500, 1000) if size >= 3.5 * np.median(samples_uv.std(axis=0))),
        default=2000,
    )
    duration_s, left, gap = len(excerpt.samples_uv) / excerpt.rate_hz, 70, 19
    per_s, bottom = (WIDTH - left - 80) / duration_s, gap * (len(rows) + 1)
    xs, parts = left + np.arange(len(samples_uv)) * step / excerpt.rate_hz * per_s, []
    for second in range(int(np.ceil(excerpt.start_s)), int(excerpt.start_s + duration_s) + 1):
        x = left + (second - excerpt.start_s) * per_s
        parts += [
            f'<path d="M{x:.0f} 14V{bottom + 8}" stroke="#e4e4e4"/>',
            _text(x, bottom + 22, clock(second), "middle"),
        ]
    for row, column in enumerate(rows):
        level = gap * (row + 1.6)
        ys = level - (samples_uv[:, row] / spacing_uv).clip(-1.6, 1.6) * gap
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs.tolist(), ys.tolist(), strict=True))
        parts += [
            f'<polyline points="{points}" fill="none" stroke="#222" stroke-width=".6"/>',
            _text(left - 6, level + 4, excerpt.electrodes[column][:9], "end"),
        ]
    x = left + (onset_s - excerpt.start_s) * per_s
    parts += [f'<path d="M{x:.0f} 14V{bottom + 8}" stroke="#b2182b"/>', _text(x, 11, "onset", "middle")]
    parts += [
        f'<path d="M{WIDTH - 68} {bottom}v-{gap}" stroke="#222" stroke-width="2"/>',
        _text(WIDTH - 62, bottom - 5, f"{spacing_uv} µV"),
    ]
    return _svg(bottom + 28, parts, "EEG at onset")


def phase_histogram(counts: list[int], target_deg: float) -> str:
    left, width, top = 40, 600, max(*counts, 1)
    step = width / len(counts)
    parts = [
        _rectangle(left + index * step, 110 - 90 * count / top, step - 2, 90 * count / top, "#0072b2")
        for index, count in enumerate(counts)
    ]
    x = left + target_deg % 360 / 360 * width
    parts += [
        f'<path d="M{left} 110h{width}" stroke="#222"/><path d="M{x:.0f} 16V110" stroke="#b2182b"/>',
        _text(x, 12, "target", "middle"),
    ]
    parts += [_text(left + degrees / 360 * width, 126, f"{degrees}°", "middle") for degrees in range(0, 361, 90)]
    return _svg(132, [*parts, _text(left + width + 10, 30, f"tallest bar: {top} triggers")], "The phase that was hit")
