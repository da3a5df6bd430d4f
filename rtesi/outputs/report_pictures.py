"""The report's pictures, as HTML that holds its own data."""

import base64
from collections.abc import Mapping, Sequence
from html import escape

import numpy as np
from numpy.typing import NDArray

from rtesi.core.arrays import Floats
from rtesi.drawing.butterfly import butterfly
from rtesi.drawing.colours import PAPER
from rtesi.drawing.png import encode_png
from rtesi.drawing.times import WallClock
from rtesi.drawing.traces import ROW_MM, baselines, deflections, filtered, fitted_sensitivity
from rtesi.drawing.trend_strips import TrendPicture
from rtesi.messages.evoked import Average
from rtesi.messages.summary import Page
from rtesi.messages.trends import Rows
from rtesi.tracking.ictal.pages import PAGE_S

WIDTH = 960
HIGH_FILTER_HZ = 35  # Lower than on screen, since a printed page cannot be filtered again when muscle hides it.


def _text(x: float, y: float, words: str, anchor: str = "start", kind: str = "", colour: str = "#333") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" class="{kind}" fill="{colour}">{escape(words)}</text>'


def png_address(pixels: NDArray[np.uint8]) -> str:
    return f"data:image/png;base64,{base64.b64encode(encode_png(pixels)).decode()}"


def _rectangle(x: float, y: float, width: float, height: float, colour: str) -> str:
    return f'<rect x="{x:.1f}" y="{y:.0f}" width="{width:.1f}" height="{height:.0f}" fill="{colour}"/>'


def _svg(height: int, parts: list[str], label: str) -> str:
    return f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{label}">{"".join(parts)}</svg>'


def trends(rows: Rows, stop_s: float, seizures_s: Mapping[str, tuple[float, float]], times: WallClock) -> str:
    """`seizures_s` has each seizure's span by its name."""
    left, width, top, height, stop_s = 138, WIDTH - 138 - 168, 16, 460, max(stop_s, 1e-3)
    picture = TrendPicture(rows, (0, stop_s), width, list(seizures_s.values()), PAPER)
    parts = []
    for strip in picture.strips(height):
        y, tall = top + strip.top_px, len(strip.pixels)
        parts += [
            f'<image x="{left}" y="{y}" width="{width}" height="{tall}" href="{png_address(strip.pixels)}"/>',
            _text(0, y + tall / 2 + 4, strip.name),
            *(_text(left - 4, y + 9 + (1 - at) * (tall - 10), words, "end", "tick") for at, words in strip.ticks),
            *(_text(left + a + 3, y + tall / 2 + 4, words) for a, b, words in strip.captions if b - a > 7 * len(words)),
        ]
        x = left + width + 8.0
        for colours, words in strip.key:
            step = 9 if len(colours) == 1 else 3
            parts += [_rectangle(x + step * n, y + tall / 2 - 5, step + 0.5, 9, c) for n, c in enumerate(colours)]
            parts.append(_text(x := x + step * len(colours) + 3, y + tall / 2 + 3, words, kind="tick"))
            x += 5.6 * len(words) + 7
    labelled_x = -np.inf
    for name, (onset_s, _) in seizures_s.items():
        if (x := left + onset_s / stop_s * width) > labelled_x + 24:
            parts.append(_text(labelled_x := x, 12, name, "middle"))
    for time_s, label in times.ticks(0, stop_s, 9):
        x = left + time_s / stop_s * width
        parts += [
            f'<path d="M{x:.0f} {top + height - 2}v5" stroke="#555"/>',
            _text(x, top + height + 16, label, "middle"),
        ]
    parts += [_text(0, top + height + 16, times.meaning), _text(0, 12, "Seizure number" * bool(seizures_s))]
    return _svg(top + height + 22, parts, "Trends")


def traces(page: Page, times: WallClock, marks: Sequence[tuple[float, str]], fit_s: tuple[float, float]) -> str:
    """The sensitivity is fitted to the span `fit_s`, so that what follows cannot flatten it."""
    samples_uv = filtered(page.samples_uv.astype(np.float32), page.rate_hz, 0, HIGH_FILTER_HZ)
    times_s = page.start_s + np.arange(len(samples_uv)) / page.rate_hz
    fitted = (times_s >= fit_s[0]) & (times_s < fit_s[1])
    sensitivity = fitted_sensitivity(samples_uv[fitted] if fitted.any() else samples_uv, page.rate_hz, least=3)
    (levels, rows), left, top, gap = baselines(page.traces), 76, 16, 23
    per_s, bottom = (WIDTH - left - 66) / PAGE_S, round(top + gap * rows)
    xs, parts = left + (times_s - page.start_s) * per_s, []
    for number, (time_s, label) in enumerate(times.ticks(page.start_s, times_s[-1], PAGE_S)):
        x = left + (time_s - page.start_s) * per_s
        parts.append(f'<path d="M{x:.0f} {top}V{bottom}" stroke="#e0e0e0"/>')
        parts += [_text(x, bottom + 14, label, "middle")] * (number % 2 == 0)
    ys = top + gap * (levels + deflections(samples_uv, sensitivity))
    for row, (trace, is_bad) in enumerate(zip(page.traces, page.is_bad, strict=True)):
        colour = PAPER.bad if is_bad else PAPER.sides[trace.side]
        parts.append(f'<path d="{_path(xs, ys[:, row])}" class="trace" stroke="{colour}"/>')
        parts.append(_text(left - 6, top + gap * levels[row] + 4, trace.label[:11], "end", colour=colour))
    for time_s, words in marks:
        if page.start_s <= time_s <= times_s[-1] + 1 / page.rate_hz:
            x = left + (time_s - page.start_s) * per_s
            parts += [f'<path d="M{x:.0f} {top - 2}V{bottom}" stroke="#111"/>', _text(x, 11, words, "middle")]
    parts += [
        f'<path d="M{WIDTH - 60} {bottom}v-{gap}" stroke="#222" stroke-width="2"/>',
        _text(WIDTH - 54, bottom - 7, f"{ROW_MM * sensitivity} µV"),
    ]
    return _svg(bottom + 20, parts, f"EEG at the seizure's {page.part}")


def _path(xs: Floats, ys: Floats) -> str:
    """In whole tenths of a pixel from point to point, which takes half the bytes. The pen lifts at a hole."""
    kept = np.flatnonzero(np.isfinite(ys))
    steps = np.diff(np.round(10 * np.column_stack([xs[kept], ys[kept]])).astype(int), axis=0, prepend=0)
    lifts = np.diff(kept, prepend=-2) > 1
    return "".join(
        f"{'m' if lift else ' '}{x} {y}" for lift, (x, y) in zip(lifts.tolist(), steps.tolist(), strict=True)
    )


def average(evoked: Average) -> str:
    (traces_uv, limit_uv), response = butterfly(evoked.shown_v * 1e6), evoked.response
    times_s = evoked.shown_start_s + np.arange(len(traces_uv)) / evoked.shown_rate_hz
    left, width, middle, reach = 64, WIDTH - 90, 108, 90

    def x_of(time_s: Floats | float) -> Floats:
        return left + width * (time_s - times_s[0]) / np.ptp(times_s)

    parts = []
    if response.bridged_s:
        start, stop = x_of(np.array(response.bridged_s))
        parts.append(_rectangle(start, middle - reach, stop - start, 2 * reach, "#eeeeee"))
    paths = (_path(x_of(times_s), middle - reach * trace / limit_uv) for trace in traces_uv.T)
    parts += [f'<path d="{path}" class="trace" stroke="#444" opacity=".6"/>' for path in paths]
    parts += [_text(left - 6, middle + 4 - reach * sign, f"{sign * limit_uv:g} µV", "end") for sign in (1, 0, -1)]
    step_s = next(step for step in (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2) if np.ptp(times_s) / step < 11)
    for time_s in step_s * np.arange(np.ceil(times_s[0] / step_s), times_s[-1] / step_s + 1e-6):
        parts.append(_text(float(x_of(time_s)), middle + reach + 18, f"{round(time_s * 1e3)} ms", "middle"))
    for time_s, words, colour in [(0.0, "marker", "#111"), *[(response.peak_s, "peak", "#b2182b")] * response.is_clear]:
        x = float(x_of(time_s))
        parts.append(f'<path d="M{x:.0f} 16V{middle + reach}" stroke="{colour}"/>')
        parts.append(_text(x, 12, words, "start" if time_s else "end", colour=colour))
    return _svg(middle + reach + 24, parts, "The average response")


def phase_histogram(counts: list[int], target_deg: float | None) -> str:
    left, width, top = 40, 600, max(*counts, 1)
    step = width / len(counts)
    parts = [
        _rectangle(left + index * step, 110 - 90 * count / top, step - 2, 90 * count / top, "#0072b2")
        for index, count in enumerate(counts)
    ]
    parts += [f'<path d="M{left} 110h{width}" stroke="#222"/>']
    if target_deg is not None:
        x = left + target_deg % 360 / 360 * width
        parts += [f'<path d="M{x:.0f} 16V110" stroke="#b2182b"/>', _text(x, 12, "target", "middle")]
    parts += [_text(left + degrees / 360 * width, 126, f"{degrees}°", "middle") for degrees in range(0, 361, 90)]
    return _svg(132, [*parts, _text(left + width + 10, 30, f"tallest bar: {top} triggers")], "The phase that was hit")
