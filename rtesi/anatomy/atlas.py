"""Naming a cortex's regions from a FreeSurfer annotation."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from rtesi.anatomy.cortex import Cortex
from rtesi.anatomy.parcels import DESIKAN_LOBES, cut_parcels
from rtesi.anatomy.template import template
from rtesi.core.arrays import Ints
from rtesi.core.errors import InputError

SIDES = ("lh", "rh")
_FSAVERAGE_SIZES = (10242, 40962, 163842)  # Each begins with the vertices of the one before.
_NOT_CORTEX = re.compile(r"unknown|medial.?wall|corpus.?callosum|background|\?\?\?", re.IGNORECASE)


def nearest_on_template(cortex: Cortex) -> Ints:
    """The template's vertex that corresponds to each of this cortex's."""
    standard = template().cortex
    halves = zip(cortex.hemispheres, standard.hemispheres, strict=True)
    return np.concatenate(
        [theirs.start + KDTree(standard.sphere[theirs]).query(cortex.sphere[ours])[1] for ours, theirs in halves]
    )


def with_regions(cortex: Cortex, labels: Ints, names: list[str]) -> Cortex:
    """`labels` index `names`, or are -1. A region of another atlas takes the lobe that it mostly lies in."""
    standard = template().cortex
    present = np.unique(labels[labels >= 0])
    regions = np.where(labels >= 0, np.searchsorted(present, labels), -1)
    beneath = standard.regions[nearest_on_template(cortex)]
    lobes = []
    for region, label in enumerate(present):
        votes = [standard.region_lobes[index] for index in beneath[regions == region] if index >= 0] or ["cingulate"]
        lobes.append(DESIKAN_LOBES.get(names[label][3:]) or max(sorted(set(votes)), key=votes.count))
    parcels, parcel_regions = cut_parcels(cortex.inflated_mm, cortex.vertex_areas_mm2, regions)
    kept = tuple(names[label] for label in present)
    return replace(cortex, parcels=parcels, parcel_regions=parcel_regions, region_names=kept, region_lobes=tuple(lobes))


def with_annotation(cortex: Cortex, path: Path) -> Cortex:
    """`path` is either hemisphere's file, on fsaverage or on the subject's own surface."""
    from nibabel.freesurfer.io import read_annot

    if path.name[:3] not in ("lh.", "rh."):
        raise InputError(f"{path} does not say its hemisphere. Give lh.NAME.annot, with rh.NAME.annot beside it.")
    on_template, names, labels = nearest_on_template(cortex), list[str](), []
    for side, half, theirs in zip(SIDES, cortex.hemispheres, template().cortex.hemispheres, strict=True):
        file = path.with_name(side + path.name[2:])
        try:
            if file.stat().st_size < 8 * int(np.fromfile(file, ">i4", 1)[0]):
                raise ValueError("it is cut off, or of another kind")
            own, _, raw_names = read_annot(file)
        except Exception as error:  # nibabel raises all kinds on a malformed file.
            raise InputError(
                f"Cannot read the annotation {file}: {error}. Both hemispheres' files are needed."
            ) from error
        numbers = cortex.vertex_numbers[half]
        if len(own) in _FSAVERAGE_SIZES:
            own = own[on_template[half] - theirs.start]
        elif numbers.max() < len(own) < 1.02 * numbers.max():
            own = own[numbers]
        else:
            raise InputError(
                f"{file} labels {len(own)} vertices, but the surface has about {numbers.max() + 1}. Give an "
                "annotation of this subject or of fsaverage."
            )
        texts = [bytes(name).decode(errors="replace") for name in raw_names]
        is_cortex = np.array([not _NOT_CORTEX.search(text) for text in texts] + [False])
        labels.append(np.where(is_cortex[own], own + len(names), -1))
        names += [f"{side}.{text}" for text in texts]
    return with_regions(cortex, np.concatenate(labels), names)
