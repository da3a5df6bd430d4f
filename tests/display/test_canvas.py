from pathlib import Path

import numpy as np
import pytest

import rtesi
from rtesi.anatomy.template import template
from rtesi.drawing.canvas import VIEWS, Canvas
from rtesi.drawing.maps import focus_map
from rtesi.drawing.slices import describe_anatomy, draw_slices
from rtesi.simulation.sources import region_centre

RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.parametrize(("size", "columns"), [((400, 260), 2), ((1200, 220), 5)])
def test_from_below_the_nose_is_up_and_the_left_is_on_the_right(size, columns):
    cortex = template().cortex
    canvas = Canvas.of(cortex, size, columns)
    left, right, front = (
        region_centre(cortex, name) for name in ("lh.fusiform", "rh.fusiform", "lh.lateralorbitofrontal")
    )
    assert {VIEWS[view][0] for view in canvas.views[[left, right, front]]} == {"R · below · L"}
    assert canvas.pixels[right, 0] < canvas.title_places[-1][0] < canvas.pixels[left, 0]
    assert canvas.pixels[front, 1] < canvas.pixels[left, 1]
    x, y = canvas.pixels[left].astype(int)
    assert cortex.regions[canvas.vertices[y, x]] == cortex.regions[left]


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/*.rtesi")), ids=lambda path: f"{path.parent.name} {path.stem}")
def test_a_released_model_is_drawn_in_outline_and_says_that_it_has_no_mri(path):
    model = rtesi.load_model(path)
    cortex = model.cortex
    vertex = cortex.peak(cortex.positions_mm[:, 0])
    shown = focus_map(1.0 * (cortex.parcels == cortex.parcels[vertex]), 10, "")
    axial = draw_slices(model, shown, cortex.positions_mm[vertex], side_px=150)[:, :150].astype(int)
    assert "no mri" in describe_anatomy(model).lower()
    assert np.argwhere(axial[..., 0] > axial[..., 2] + 40)[:, 1].max() < 60
