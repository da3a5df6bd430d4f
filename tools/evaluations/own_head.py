"""Real anatomy: one subject's own model against the template, and its NIfTI against its segmentation.

python -m tools.evaluations.own_head [seizures] [nifti]
"""

import tempfile
import time
import zlib
from functools import cache
from pathlib import Path

import mne
import nibabel
import numpy as np

import rtesi
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template_model
from rtesi.config.profiles import load_settings
from rtesi.offline.localize import locate
from rtesi.outputs.map_files import write_nifti
from rtesi.simulation.head import TrueHead, cap
from rtesi.simulation.noise import background
from rtesi.simulation.sources import peaking_at, region_centre, seizure, spike_train
from tools.common import DATA, analyze_array, chosen_parts, print_table
from tools.evaluations.simulated_seizures import ORIGINS

SUBJECT = DATA / "subjects" / "sample_ecog"


def nifti_of_spike(model: SubjectModel, region: str, path: Path) -> nibabel.Nifti1Image:
    """Simulated in the model's own head, since what is tested is the way from the place to the voxel."""
    head, times_s = TrueHead.of(model), np.arange(0, 8, 1 / 250)
    field = head.patch_fields(region_centre(model.cortex, region), 10.0)
    eeg_v = peaking_at(np.outer(spike_train(times_s, [4.0]), field), 300e-6)
    eeg_v += background(head, len(times_s), 250, np.random.default_rng(zlib.crc32(region.encode())))
    raw = mne.io.RawArray(eeg_v.T, mne.create_info(list(model.electrodes), 250, "eeg"), verbose="error")
    focus = locate(raw, "patch", model, load_settings(), (3.98, 4.02)).focus
    write_nifti(path, model, focus.strengths, focus.vertex)
    return nibabel.load(path, mmap=False)


@cache
def _segmentation() -> tuple[np.ndarray, np.ndarray]:
    image = nibabel.load(SUBJECT / "mri" / "aparc+aseg.mgz")
    return np.asarray(image.dataobj), np.linalg.inv(image.affine)


def label_at(image: nibabel.Nifti1Image) -> int:
    """The subject's label at the image's peak, through nibabel's affines alone."""
    labels, from_scanner = _segmentation()
    peak = np.unravel_index(np.argmax(image.dataobj), image.shape)
    return int(labels[tuple(nibabel.affines.apply_affine(from_scanner @ image.affine, peak).round().astype(int))])


def label_of(region: str) -> int:
    return mne.read_freesurfer_lut()[0][f"ctx-{region.replace('.', '-')}"]


def nifti_against_segmentation(own: SubjectModel) -> None:
    regions = sorted({f"{side}.{region}" for side, _, region in ORIGINS})
    with tempfile.TemporaryDirectory() as folder:
        found = np.array([label_at(nifti_of_spike(own, region, Path(folder, "map.nii"))) for region in regions])
    wanted = np.array([label_of(region) for region in regions])
    counts = [len(regions), np.sum(found // 1000 == wanted // 1000), np.sum(found == wanted)]
    print_table(["Spikes", "Peak in that side's cortex", "In the same structure"], [counts])


def own_against_template(own: SubjectModel) -> None:
    head, times_s, results = (TrueHead.of(own), np.arange(0, 36, 1 / 250), {"Its own model": [], "The template": []})
    for index, (side, lobe, region) in enumerate(ORIGINS[::3]):
        centre = region_centre(own.cortex, f"{side}.{region}")
        discharge, _ = seizure(head, times_s, centre, (18, 48), front_mm_s=0.5)
        eeg = discharge * 60e-6 / np.abs(discharge).max() + background(
            head, len(times_s), 250, np.random.default_rng(index)
        )
        for name, model in zip(results, (own, template_model(cap(64))), strict=True):
            for found in analyze_array(eeg, 250, own.electrodes, model=model)[0].seizures[:1]:
                # Both cortices have the same mesh, so a vertex names the same place in each.
                vertex = np.argmin(np.linalg.norm(model.cortex.positions_mm - found.origin.position_mm, axis=1))
                error_mm = np.linalg.norm(own.cortex.positions_mm[vertex] - own.cortex.positions_mm[centre])
                results[name].append((found.origin.side[0] == side[0] and found.origin.lobe == lobe, error_mm))
    rows = [
        [name, len(found), sum(right for right, _ in found), f"{np.median([error for _, error in found]):.0f}"]
        for name, found in results.items()
    ]
    print_table([f"{len(ORIGINS[::3])} seizures", "Found", "Side and lobe right", "Median error, mm"], rows)


if __name__ == "__main__":
    parts = {"seizures": own_against_template, "nifti": nifti_against_segmentation}
    chosen, started = chosen_parts(__doc__, parts), time.perf_counter()
    prepared = rtesi.prepare(montage="biosemi64", subject=SUBJECT)
    print(f"\nPrepared in {time.perf_counter() - started:.0f} s.")
    for part in chosen:
        parts[part](prepared)
