"""In review: the cortex and what it shows of a seizure, the slices of the MRI, and saving a map."""

from pathlib import Path

from PySide6.QtCore import QRect, Qt, Signal
from PySide6.QtGui import QColor, QImage, QPainter
from PySide6.QtWidgets import QComboBox, QFileDialog, QVBoxLayout, QWidget

from rtesi.core.errors import InputError
from rtesi.display.controls import Row, button
from rtesi.display.cortex_panel import CortexPanel
from rtesi.display.review_scene import SEIZURE_MAPS, Picture, Scene
from rtesi.display.theme import INK, font_of, veil
from rtesi.drawing.slices import draw_slices, slices_caption
from rtesi.outputs.map_files import describe_space, write_gifti, write_nifti

_CAPTION_PX = 52


class SlicePanel(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMinimumSize(300, 160)
        self.scene: Scene | None = None
        self.picture = Picture()

    def paintEvent(self, event: object) -> None:
        picture, shown = self.picture, self.picture.moment.map
        place, side = picture.moment.origin, min(self.width() // 3, self.height() - _CAPTION_PX)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor("#000000"))
            if self.scene is None or shown is None or place is None:
                veil(painter, self.rect(), picture.note or "No place here: choose an event, or localize a stretch")
                return
            model, side_px = self.scene.model, round(side * self.devicePixelRatioF())
            pixels = draw_slices(model, shown, place.position_mm, picture.radius_mm, side_px)
            area = QRect((self.width() - 3 * side) // 2, (self.height() - _CAPTION_PX - side) // 2, 3 * side, side)
            painter.drawImage(area, QImage(pixels.data, 3 * side_px, side_px, 9 * side_px, QImage.Format.Format_RGB888))
            painter.setFont(font_of(self, 12)[0])
            painter.setPen(QColor(INK))
            below = QRect(6, area.bottom() + 4, self.width() - 12, _CAPTION_PX)
            painter.drawText(below, Qt.TextFlag.TextWordWrap, self.caption)

    @property
    def caption(self) -> str:
        moment = self.picture.moment
        assert self.scene is not None and moment.map is not None
        anatomy = slices_caption(self.scene.model, self.picture.radius_mm)
        return f"{moment.map.meaning}. Cross: {moment.origin_name}. {anatomy}"


class SourcePanel(QWidget):
    changed = Signal()  # What is asked for.
    reported = Signal(str)

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self.cortex, self.slices, self.seizure_map = CortexPanel(), SlicePanel(), QComboBox()
        self.cortex.layers.add("Flow")  # A picture has none unless it was asked for.
        self.seizure_map.addItems(SEIZURE_MAPS)
        self.seizure_map.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.seizure_map.setToolTip("Key: V. What the colour shows in a seizure.")
        self.seizure_map.currentIndexChanged.connect(lambda _: self.changed.emit())
        self.buttons = {
            "Flow": button("Flow", self.changed.emit, True, "Key: W. Phase flow in a seizure, up to the cursor."),
            "MRI": button("MRI", self.changed.emit, True, "Key: B. Slices in place of the traces."),
            "Save map": button("Save map", self._save, hint="An origin, an average or a stretch, as NIfTI and GIFTI"),
        }
        layout, (*showing, saving) = QVBoxLayout(self), self.buttons.values()
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(Row(self.seizure_map, *showing, None, saving))
        layout.addWidget(self.cortex, 1)

    def next_seizure_map(self) -> None:
        self.seizure_map.setCurrentIndex((self.seizure_map.currentIndex() + 1) % len(SEIZURE_MAPS))

    def show_picture(self, picture: Picture, scene: Scene | None) -> None:
        surface, meta = (scene.surface, scene.meta) if scene else (None, None)
        self.cortex.show_moment(picture.moment, surface, meta, picture.note)
        self.slices.scene, self.slices.picture = scene, picture
        self.slices.update()

    def _save(self) -> None:
        scene, picture = self.slices.scene, self.slices.picture
        if scene is None or picture.strengths is None:
            self.reported.emit("No place is mapped. Show a seizure's origin or a spike average, or localize a stretch.")
            return
        suggested = str(self._folder / "map.nii.gz")
        if not (name := QFileDialog.getSaveFileName(self, "Save map", suggested, "NIfTI (*.nii.gz *.nii)")[0]):
            return
        path = Path(name if name.endswith((".nii", ".nii.gz")) else f"{name}.nii.gz")
        stem, said = path.with_name(path.name.rpartition(".nii")[0]), ""
        try:
            write_gifti(stem, scene.model, picture.strengths, picture.vertex)
            said = f"Wrote {stem.name}.*.gii"
            write_nifti(path, scene.model, picture.strengths, picture.vertex)
            self.reported.emit(f"{said} and {path.name}. {describe_space(scene.model, picture.vertex)}")
        except InputError as error:
            self.reported.emit(f"{said}{'. ' * bool(said)}{error}")
