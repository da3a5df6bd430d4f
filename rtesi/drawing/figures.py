"""Pictures that commands write as PNG files."""

from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from rtesi.anatomy.head import Surface
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools, Floats
from rtesi.core.errors import InputError
from rtesi.drawing.canvas import ACTIVITY_COLOURS, VIEWS, Canvas, palette
from rtesi.drawing.maps import UNCOVERED, focus_map
from rtesi.drawing.slices import draw_slices, slices_caption
from rtesi.drawing.words import describe_localization
from rtesi.messages.localization import Localization


def save_figure(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, format="png", dpi=110)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def draw_focus(
    model: SubjectModel, strengths: Floats, vertex: int, found: Localization, unknown: Bools, path: Path
) -> None:
    """`unknown` is the parcels that no electrode covers."""
    cortex, radius_mm = model.cortex, found.uncertain_radius_mm
    canvas = Canvas.of(cortex, (1100, 560), columns=2)
    shown = focus_map(strengths * cortex.is_cortex, radius_mm, "Share of the peak")
    hatched = cortex.at_vertices(1.0 * (unknown | shown.is_vague)) > 0
    figure = Figure((11, 9.6), layout="constrained")
    axes, below = figure.subplots(2, height_ratios=(3, 2))
    below.imshow(draw_slices(model, shown, found.position_mm, radius_mm))
    below.set_title(fill(slices_caption(model, None if shown.is_vague else radius_mm), 110), size=10, parse_math=False)
    below.set_axis_off()
    axes.imshow(canvas.paint(shown.levels, shown.opacity, shown.colours, (255, 255, 255), hatched))
    if not shown.is_vague:
        axes.plot(
            *canvas.pixels[vertex],
            "o",
            markersize=16,
            markerfacecolor="none",
            markeredgecolor="#0072b2",
            markeredgewidth=2,
        )
        axes.text(8, canvas.size[1], UNCOVERED * bool(unknown.any()), color="#555555")
    for (title, *_), (x, y) in zip(VIEWS, canvas.title_places, strict=True):
        axes.text(x, y, title, ha="center")
    axes.set_title(describe_localization(found), fontsize=10, parse_math=False)
    axes.set_axis_off()
    figure.colorbar(
        ScalarMappable(cmap=ListedColormap(palette(ACTIVITY_COLOURS) / 255)),
        ax=axes,
        shrink=0.6,
        label=shown.meaning,
    )
    save_figure(figure, path)


def draw_coregistration(model: SubjectModel, scalp: Surface | None, path: Path) -> None:
    figure = Figure((15, 5.6), layout="constrained")
    views = (("From the left", (1, 2), 0, -1), ("From above, nose up", (0, 1), 2, 1), ("From the right", (1, 2), 0, 1))
    for axes, (title, plane, depth, facing) in zip(figure.subplots(1, 3), views, strict=True):
        if scalp is not None:
            axes.triplot(*scalp.positions_mm[:, plane].T, scalp.triangles, color="#e5d3c5", linewidth=0.3)
        axes.plot(*model.cortex.positions_mm[::3, plane].T, ",", color="#777777")
        near = np.flatnonzero((model.electrodes_mm[:, depth] * facing > -5) | (depth == 2))
        axes.plot(*model.electrodes_mm[near][:, plane].T, "o", color="#0072b2", markersize=4)
        for row in () if model.meg else near[:: 1 + len(near) // 80]:
            axes.annotate(
                model.electrodes[row],
                model.electrodes_mm[row, list(plane)],
                (2, 3),
                textcoords="offset points",
                fontsize=7,
                parse_math=False,
            )
        names = ("right", "anterior", "superior")
        axes.set(title=title, aspect="equal", xlabel=f"{names[plane[0]]}, mm", ylabel=f"{names[plane[1]]}, mm")
        axes.xaxis.set_inverted(facing < 0)
    save_figure(figure, path)
