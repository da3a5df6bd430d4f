"""MNE-Python's and mne-rt's own objects for a subject model, to compare with."""

import mne
import numpy as np

from rtesi.anatomy.model import SubjectModel


def info_and_forward(model: SubjectModel, rate_hz: float = 1000.0) -> tuple[mne.Info, mne.Forward]:
    """A forward solution that holds the model's own lead field."""
    with mne.use_log_level("error"):
        info = mne.create_info(list(model.electrodes), rate_hz, "eeg")
        info.set_montage(
            mne.channels.make_dig_montage(
                dict(zip(model.electrodes, model.electrodes_mm / 1e3, strict=True)), coord_frame="head"
            )
        )
        info = mne.io.RawArray(np.zeros((len(model.electrodes), 1)), info).set_eeg_reference(projection=True).info
        points = {"rr": model.cortex.positions_mm.astype(float) / 4e3, "nn": model.cortex.normals.astype(float)}
        forward = mne.make_forward_solution(
            info, None, mne.setup_volume_source_space(pos=points), mne.make_sphere_model((0, 0, 0))
        )
        forward = mne.convert_forward_solution(forward, force_fixed=True, use_cps=False)
    forward["sol"]["data"] = model.leadfield.astype(float)
    forward["_orig_sol"], forward["_orig_source_ori"] = forward["sol"]["data"], forward["source_ori"]
    return info, forward


def mne_rt_model(model: SubjectModel, eeg_v: np.ndarray):
    """An mne_rt.SourceModel. It is LCMV, whose fast path alone takes a lead field of fixed orientation."""
    from mne_rt import SourceModel

    info, forward = info_and_forward(model)
    with mne.use_log_level("error"):
        covariance = mne.compute_raw_covariance(mne.io.RawArray(eeg_v.T, info))
        filters = mne.beamformer.make_lcmv(info, forward, covariance)
    peer = SourceModel(src=forward["src"], atlas="aparc", filters=filters)
    assert peer.supports_kernel
    return peer
