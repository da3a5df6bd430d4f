"""The report's pictures of the cortex, as HTML that holds its own data."""

from collections.abc import Sequence
from copy import copy
from html import escape

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Bools
from rtesi.drawing.canvas import VIEWS, Canvas, palette
from rtesi.drawing.maps import UNCOVERED, CortexMap, evidence_map
from rtesi.drawing.streamlines import arrows
from rtesi.messages.rhythms import Wave
from rtesi.messages.summary import Snapshot
from rtesi.outputs.report_pictures import png_address

_SIZE = (1200, 220)
_TITLES = f'<div class="views">{"".join(f"<span>{title}</span>" for title, *_ in VIEWS)}</div>'


class CortexPictures:
    """`uncovered` is of each parcel, over the whole recording."""

    def __init__(self, cortex: Cortex, uncovered: Bools | None) -> None:
        self.cortex, self._canvas = cortex, Canvas.of(cortex, _SIZE)
        self._uncovered = np.zeros(len(cortex.parcel_centres), bool) if uncovered is None else uncovered
        self._addresses: dict[bytes, str] = {}  # The first page may show a seizure's own map again.

    def on(self, cortex: Cortex, uncovered: Bools | None) -> "CortexPictures":
        """For another recording."""
        if cortex is not self.cortex:
            return CortexPictures(cortex, uncovered)
        other = copy(self)
        other._uncovered = np.zeros_like(self._uncovered) if uncovered is None else uncovered
        return other

    def _address(self, shown: CortexMap, uncovered: Bools, step: int = 1) -> str:
        key = b"".join([shown.levels.tobytes(), uncovered.tobytes(), f"{shown.meaning}{step}".encode()])
        if key not in self._addresses:
            self._addresses[key] = self._painted(shown, uncovered, step)
        return self._addresses[key]

    def _painted(self, shown: CortexMap, uncovered: Bools, step: int) -> str:
        cortex, levels, opacity = self.cortex, shown.levels, shown.opacity
        if len(levels) == len(uncovered):  # By parcel, and not yet by vertex.
            levels, opacity = cortex.at_vertices(levels), cortex.at_vertices(opacity)
        unknown = cortex.at_vertices(1.0 * (uncovered | shown.is_vague)) > 0
        pixels = self._canvas.paint(levels, opacity, shown.colours, (255, 255, 255), unknown)
        return png_address(pixels[::step, ::step, :3])

    def map(self, shown: CortexMap, uncovered: Bools | None = None) -> str:
        uncovered = self._uncovered if uncovered is None else uncovered
        image = f'<img alt="{escape(shown.meaning)}" src="{self._address(shown, uncovered)}">'
        return f"<figure>{_TITLES}{image}{_caption(shown, uncovered)}</figure>"

    def slices(
        self, model: SubjectModel, shown: CortexMap, position_mm: Sequence[float], radius_mm: float | None
    ) -> str:
        from rtesi.drawing.slices import draw_slices, slices_caption

        image = f'<img alt="Three slices" src="{png_address(draw_slices(model, shown, position_mm, radius_mm))}">'
        caption = escape(slices_caption(model, radius_mm))
        return f'<figure class="slices">{image}<figcaption>{caption}</figcaption></figure>'

    def course(self, snapshots: Sequence[Snapshot], onset_s: float) -> str:
        """At half the size, two to a row."""
        cells = []
        for snapshot in snapshots:
            shown = evidence_map(snapshot.evidence, "Evidence for the rhythm's place over the seconds before")
            when, address = (
                f"{snapshot.time_s - onset_s:.0f} s after onset",
                self._address(shown, snapshot.uncovered, 2),
            )
            cells.append(f'<div><b class="small">{when}</b><img alt="The map {when}" src="{address}"></div>')
        if not cells:
            return ""
        caption = _caption(shown, np.any([snapshot.uncovered for snapshot in snapshots], axis=0))
        titles = _TITLES + (_TITLES if len(cells) > 1 else "<div></div>")
        return f'<figure><div class="pairs">{titles}{"".join(cells)}</div>{caption}</figure>'

    def flow(self, wave: Wave) -> str:
        """Nothing unless it is a wave, since noise has streamlines too."""
        lines = arrows(self._canvas, self.cortex.parcel_centres, wave.streamlines) if wave.is_wave else []
        if not lines:
            return ""
        nothing = np.zeros(len(self._uncovered))
        address = self._address(CortexMap(nothing, nothing, "", "", ""), self._uncovered)
        path = "".join("M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in line.tolist()) for line in lines)
        return (
            f'<figure>{_TITLES}<svg viewBox="0 0 {_SIZE[0]} {_SIZE[1]}" role="img" aria-label="Streamlines">'
            f'<image width="{_SIZE[0]}" height="{_SIZE[1]}" href="{address}"/>'
            f'<path d="{path}" fill="none" stroke="#fff" stroke-width="4" stroke-linejoin="round"/>'
            f'<path d="{path}" fill="none" stroke="#00508c" stroke-width="2" stroke-linejoin="round"/></svg>'
            f"<figcaption>Arrows: the way the crests travel{f'. {UNCOVERED}' * bool(self._uncovered.any())}"
            "</figcaption></figure>"
        )


def _caption(shown: CortexMap, uncovered: Bools) -> str:
    colours = palette(shown.colours)[np.linspace(0, 255, 9).astype(int)]
    stops = ",".join("#{:02x}{:02x}{:02x}".format(*colour) for colour in colours)
    return (
        f"<figcaption>{escape(shown.meaning)}: {escape(shown.low)} "
        f'<i style="background:linear-gradient(90deg,{stops})"></i> {escape(shown.high)}'
        f"{f'. {UNCOVERED}' * bool(uncovered.any() and not shown.is_vague)}</figcaption>"
    )
