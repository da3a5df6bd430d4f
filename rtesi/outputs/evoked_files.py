"""The averages as MNE reads them: one -ave.fif for all, and an .stc for each."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template
from rtesi.messages.evoked import Average
from rtesi.outputs.stc import marker_stem, source_estimate

AVERAGES_NAME = "evoked-ave.fif"


def write_averages(folder: Path, averages: Sequence[Average], model: SubjectModel) -> None:
    if not averages:
        return
    import mne

    with mne.use_log_level("error"):
        info, evokeds = _info(model, averages[0].rate_hz), []
        info["bads"] = sorted({name for average in averages for name in average.bad})
        for number, average in enumerate(averages, 1):
            marker, trials = average.response.marker, average.response.trials
            values = average.plain_v / model.meg.gains if model.meg else average.plain_v
            evokeds.append(mne.EvokedArray(values.T, info, average.start_s, marker, trials))
            if average.factors is not None:
                maps = average.factors[0] @ average.factors[1]
                estimate = source_estimate(model.cortex, maps, average.shown_start_s, average.shown_rate_hz)
                estimate.save(folder / marker_stem("evoked", number, marker), ftype="stc", overwrite=True)
        mne.write_evokeds(folder / AVERAGES_NAME, evokeds, overwrite=True)


def _info(model: SubjectModel, rate_hz: float) -> Any:
    import mne

    names = list(model.electrodes)
    if (meg := model.meg) is None:
        info = mne.create_info(names, rate_hz, "eeg")
        if model.cortex.subject == template().cortex.subject:  # No other head's fiducials are kept.
            left, nasion, right = template().fiducials_mm / 1e3
            places = dict(zip(names, model.electrodes_mm / 1e3, strict=True))
            info.set_montage(mne.channels.make_dig_montage(places, nasion, left, right, coord_frame="mri"))
        return info
    info = mne.create_info(names, rate_hz, ["grad" if is_planar else "mag" for is_planar in meg.is_planar])
    for channel, coil_type, placement in zip(info["chs"], meg.coil_types, meg.placements, strict=True):
        channel["coil_type"], channel["loc"] = int(coil_type) | meg.compensation << 16, placement.copy()
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", meg.device_to_head)
    if meg.projected_out.size:
        vectors = (meg.projected_out / meg.gains[:, None]).T
        table = {"nrow": len(vectors), "ncol": len(names), "row_names": None, "col_names": names, "data": vectors}
        blank = mne.EvokedArray(vectors.T, info).add_proj(mne.Projection(data=table, desc="The recording's"))
        return blank.apply_proj().info
    return info
