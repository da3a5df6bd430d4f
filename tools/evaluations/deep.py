"""What scalp EEG can tell of deep sources, in a template model made with --subcortex.

confusion  Simulated hippocampal and temporal sources, in another person's head under a cap that sits badly.
sep256     The median nerve's response, which is deep at first and then in the hand area.
"""

from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import BinaryIO

import mne
import numpy as np

import rtesi
from rtesi.anatomy.archive import read_archive, write_archive
from rtesi.anatomy.aseg import Subcortex, aseg_of, read_subcortex
from rtesi.anatomy.cortex import vertex_areas
from rtesi.anatomy.head import Conductor
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.subcortex import with_subcortex
from rtesi.anatomy.template import template_leadfield, template_model, template_subcortex
from rtesi.core.arrays import Floats
from rtesi.inverse.linear import Inverter
from rtesi.inverse.localizer import Localizer
from rtesi.messages.base import Place
from rtesi.messages.localization import Localization
from rtesi.simulation.foreign import ForeignHead, foreign_head, uneven_patch
from rtesi.simulation.head import cap
from rtesi.simulation.noise import at_snr, background
from rtesi.system.files import cached
from tools.common import DATA, chosen_parts, print_table
from tools.evaluations.known_sources import REPORTED, Split

SUBJECT = DATA / "subjects" / "sample_ecog"
LATERAL = ("superiortemporal", "middletemporal", "inferiortemporal", "bankssts")
CORTICAL = {"Lateral temporal": LATERAL, "Basal temporal": ("parahippocampal", "entorhinal", "fusiform")}
VERDICTS = ("Hippocampus or amygdala", "Lateral temporal", "Other temporal cortex", "Thalamus", "Elsewhere")
CASES, SNR_DB, RATE_HZ = 100, 10.0, 200.0
SEP_SPANS_MS = ((13, 14.5), (18, 20), (28, 33))


def deep_template(electrodes: tuple[str, ...]) -> SubjectModel:
    model = template_model(electrodes)
    return with_subcortex(model, template_subcortex(), template_leadfield(model.electrodes_mm, deep=True))


@cache
def deep_foreign_head(skull_s_m: float, shell_vertices: int | None) -> tuple[ForeignHead, Subcortex]:
    """Its lead field has the deep vertices after the cortical ones."""
    head, deep = foreign_head(SUBJECT, skull_s_m, shell_vertices), read_subcortex(aseg_of(SUBJECT))

    def write(file: BinaryIO) -> None:
        conductor, scalp = Conductor(head.subject.head, (0.33, skull_s_m, 0.33)), head.subject.head.scalp
        leadfield = conductor.leadfield(scalp.positions_mm, deep.positions_mm, deep.normals)
        write_archive(file, "scalp lead field", 1, {"leadfield": leadfield})

    def read(path: Path) -> Floats:
        return read_archive(path, "scalp lead field", 1, "")["leadfield"]

    beneath = cached(f"scalp-deep-{len(deep.structures)}-{shell_vertices}-{skull_s_m:g}.npz", read, write)
    return replace(head, scalp_leadfield=np.hstack([head.scalp_leadfield, beneath])), deep


def hippocampal_patch(deep: Subcortex, side: int, random: np.random.Generator) -> Floats:
    """(deep vertices): the area of one face of the hippocampus within 10 to 20 mm. All faces together would cancel."""
    own, normals = deep.structures == 3 * side, deep.normals
    centre = random.choice(np.flatnonzero(own))
    is_near = np.linalg.norm(deep.positions_mm - deep.positions_mm[centre], axis=1) < random.uniform(10, 20)
    return (own & is_near & (normals @ normals[centre] > 0)) * vertex_areas(deep.positions_mm, deep.triangles)


def verdict(place: Place, side: int) -> str:
    name = place.region[3:]
    if name == "thalamus":
        return VERDICTS[3]
    if place.side != ("left", "right")[side] or place.lobe not in ("temporal", "subcortical"):
        return VERDICTS[4]
    return VERDICTS[0 if place.lobe == "subcortical" else 1 if name in LATERAL else 2]


def confusion(split: Split = REPORTED, counts: tuple[int, ...] = (19, 64, 256), cases: int = CASES) -> list[list]:
    heads, rows = [deep_foreign_head(skull_s_m, split.shell_vertices) for skull_s_m in split.skulls_s_m], []
    foreign, deep = heads[0]
    cortex = foreign.subject.cortex
    count, names = len(cortex.parcels), np.array([*cortex.region_names, ""])[cortex.regions]
    course = np.hanning(20)[:, None]  # A sharp wave, or the average of a few.
    for channels in counts:
        model, random = deep_template(cap(channels)), np.random.default_rng([channels, split.half])
        localizer, found = Localizer(Inverter(model)), {truth: Counter() for truth in ("Hippocampus", *CORTICAL)}
        sizes: dict[str, list[float]] = {truth: [] for truth in found}
        for case in range(cases):
            if case % 10 == 0:
                whole = heads[case // 10 % len(heads)][0].wearing(model.electrodes, random)
                head = replace(whole, leadfield=whole.leadfield[:, :count])
                noise_v = background(head, 30 * len(course), RATE_HZ, random).reshape(10, 3, len(course), -1)
            side = case % 2
            moments = [np.r_[np.zeros(count), hippocampal_patch(deep, side, random)]]
            for regions in CORTICAL.values():
                centre = random.choice(np.flatnonzero(np.isin(names, [f"{'lr'[side]}h.{name}" for name in regions])))
                patch = uneven_patch(head, centre, random.uniform(10, 20), random) * cortex.is_cortex
                moments.append(np.r_[patch * cortex.vertex_areas_mm2, np.zeros(len(deep.structures))])
            for truth, moment, noise in zip(found, moments, noise_v[case % 10], strict=True):
                field = model.sensors.referenced(whole.leadfield @ moment)
                sizes[truth].append(float(np.abs(field).max()))
                focus = localizer.locate(course * field + at_snr(course * field, noise, SNR_DB), model.sensors)
                found[truth][verdict(model.cortex.place(focus.vertex), side)] += 1
        rows += [[channels, truth, *(f"{each[v] / cases:.0%}" for v in VERDICTS)] for truth, each in found.items()]
        ratio = np.median(sizes["Hippocampus"]) / np.median(sizes["Lateral temporal"])
        print(f"{channels} channels: at one current density, the hippocampal field is {ratio:.2f} of the lateral one.")
    print_table(["Channels", "True source", *VERDICTS], rows)
    return rows


def median_nerve(spans_ms: tuple[tuple[float, float], ...] = SEP_SPANS_MS) -> list[Localization]:
    folder = DATA / "sep256"
    model = rtesi.prepare(like=folder / "median-ave.fif", montage=folder / "electrodes.tsv", subcortex=True)
    evoked = mne.read_evokeds(folder / "median-ave.fif", verbose="error")[0]
    return [rtesi.localize(evoked, start_s=start / 1e3, stop_s=stop / 1e3, model=model) for start, stop in spans_ms]


def sep256() -> None:
    rows = (
        [f"{start}–{stop}", found.region, found.position_mm, f"{found.goodness_of_fit:.0%}", found.uncertain_radius_mm]
        for (start, stop), found in zip(SEP_SPANS_MS, median_nerve(), strict=True)
    )
    print_table(["ms", "Region", "Position, mm", "Fit", "Radius, mm"], rows)


if __name__ == "__main__":
    PARTS = {"confusion": confusion, "sep256": sep256}
    for part in chosen_parts(__doc__, PARTS):
        PARTS[part]()
