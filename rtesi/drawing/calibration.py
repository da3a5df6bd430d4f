"""The picture of a calibration: the spectrum, the filter, its rhythm's field, and the phases hit."""

from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rtesi.anatomy.model import SubjectModel
from rtesi.config.parts import Band
from rtesi.core.arrays import Bools
from rtesi.drawing.figures import save_figure
from rtesi.drawing.scalp import draw_scalp
from rtesi.messages.triggers import PhasesHit
from rtesi.stimulation.peaks import LEAST_PEAK_DB
from rtesi.stimulation.spatial import SpatialFilter

_BLUE, _GREY, _RED = "#0072b2", "#888888", "#b2182b"


def draw_calibration(
    filters: tuple[SpatialFilter, SpatialFilter],
    band_hz: Band,
    hit: PhasesHit | None,
    cap: tuple[SubjectModel, Bools],
    sentences: list[str],
    path: Path,
) -> None:
    """`filters` is the best and the plain one, and `cap` the model with its good electrodes."""
    best, plain = filters
    figure = Figure((11, 4.4), layout="constrained")
    figure.suptitle("\n".join(fill(each, 125) for each in sentences), x=0.01, ha="left", size=11, parse_math=False)
    axes = figure.subplot_mosaic(
        "SSWF" + "P" * bool(hit), per_subplot_kw={"P": {"projection": "polar"}} if hit else None
    )
    _draw_spectrum(axes["S"], best, plain, band_hz)
    for key, values, title in (("W", best.weights, "Weights"), ("F", best.field, "The rhythm's Laplacian")):
        axes[key].imshow(draw_scalp(cap[0], values, cap[1], float(np.abs(values).max()), 240))
        axes[key].set_title(f"{title}\n(red is positive)", size=10)
        axes[key].axis("off")
    if hit is not None:
        _draw_phases(axes["P"], hit)
    save_figure(figure, path)


def _draw_spectrum(axes: Axes, best: SpatialFilter, plain: SpatialFilter, band_hz: Band) -> None:
    for each, colour in {plain: _GREY, best: _BLUE}.items():
        axes.plot(each.peak.frequencies_hz, each.peak.power_db - each.peak.background_db, colour, label=each.name)
    axes.axvspan(*band_hz, color=_BLUE, alpha=0.12, lw=0)
    axes.axhline(0, color="black", lw=0.8)
    axes.axhline(LEAST_PEAK_DB, color=_RED, lw=0.8, ls="--", label="the least for a rhythm")
    axes.set(xlabel="Hz", ylabel="dB over 1/f")
    axes.margins(y=0.2)
    axes.legend(frameon=False, fontsize=9)


def _draw_phases(axes: Axes, hit: PhasesHit) -> None:
    width = 2 * np.pi / len(hit.phase_histogram)
    axes.bar(np.arange(len(hit.phase_histogram)) * width, hit.phase_histogram, width, align="edge", color=_BLUE)
    axes.axvline(np.deg2rad(hit.target_phase_deg or 0.0), color=_RED)
    axes.set(yticks=[], xticks=np.arange(4) * np.pi / 2)
    axes.set_title("Phases hit\n(the target in red)", size=10)
