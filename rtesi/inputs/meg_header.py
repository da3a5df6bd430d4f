"""What an MEG recording's header says of its sensors, and of what was done to their data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import MegHeader
from rtesi.sensors.meg import MegArray, gains_of

_OPM_COILS = range(8000, 9000)  # In FIF's numbering.


def sensor_names(info: Any) -> list[str]:
    """Of all MEG sensors, bad ones too, without the reference sensors."""
    import mne

    return [info["ch_names"][row] for row in mne.pick_types(info, meg=True, ref_meg=False, exclude=[])]


def check_geometry(info: Any, origin: str) -> None:
    channels = [info["chs"][info["ch_names"].index(name)] for name in sensor_names(info)]
    unplaced = [channel["ch_name"] for channel in channels if not is_placed(channel)]
    if len(unplaced) > len(channels) / 2:
        raise InputError(
            f"{origin} has no sensor positions for its MEG channels. Give the system's own file, or a FIF file that "
            "MNE-Python made from it; or give --model, from `rtesi prepare --like` such a file."
        )
    transform = info["dev_head_t"]
    # Readers give the identity where no position was measured. Only sensors worn on the head can really have it.
    is_worn = all(channel["coil_type"] in _OPM_COILS for channel in channels)
    if transform is None or (np.allclose(transform["trans"], np.eye(4)) and not is_worn):
        raise InputError(
            f"{origin} has no head position, so no one can say where the brain was. Put a KIT recording's marker, "
            "fiducial and head shape files beside it (NAME_mrk.sqd, NAME_elp.txt, NAME_hsp.txt), or set "
            "info['dev_head_t'] in MNE-Python and save it as FIF."
        )


def is_placed(channel: Any) -> bool:
    return bool(np.isfinite(channel["loc"]).all() and channel["loc"][:3].any() and channel["loc"][9:].any())


def array_of(header: MegHeader, names: Sequence[str]) -> MegArray:
    from mne.io.constants import FIFF

    info = header.info
    rows = [info["ch_names"].index(name) for name in names]
    channels = [info["chs"][row] for row in rows]
    is_planar = np.array([channel["unit"] == FIFF.FIFF_UNIT_T_M for channel in channels])
    gains = gains_of(is_planar)[:, None]
    return MegArray(
        is_planar,
        np.array([channel["coil_type"] & 0xFFFF for channel in channels]),  # The high bits hold CTF's grade.
        np.array([channel["loc"] for channel in channels], float),
        np.array(info["dev_head_t"]["trans"] if info["dev_head_t"] else np.eye(4), float),
        int(info.compensation_grade or 0),
        _sss_span(header, names, rows, gains),
        projected_out(info["projs"], names, gains),
    )


def projected_out(projectors: Sequence[Any], names: Sequence[str], gains: Floats | float = 1.0) -> Floats:
    """(channels, patterns), each of unit length."""
    patterns = [np.zeros((len(names), 0))]
    for projector in projectors:
        vectors = projector["data"]
        columns = {name: column for column, name in enumerate(vectors["col_names"])}
        padded = np.vstack([vectors["data"].T, np.zeros(len(vectors["data"]))])
        patterns.append(padded[[columns.get(name, -1) for name in names]] * gains)
    joined = np.hstack(patterns)
    sizes = np.linalg.norm(joined, axis=0)
    return joined[:, sizes > 0] / sizes[sizes > 0]


def _sss_span(header: MegHeader, names: Sequence[str], rows: list[int], gains: Floats) -> Floats:
    """The multipoles that SSS kept. Programs number them differently, so the data say which those were."""
    import mne

    records = (entry.get("max_info", {}).get("sss_info", {}) for entry in header.info["proc_history"])
    sss = next((record for record in records if record.get("in_order")), None)
    if sss is None:
        return np.zeros((len(names), 0))
    info = mne.pick_info(header.info, rows, verbose="error")
    for processing in ("proc_history", "projs", "bads"):
        info[processing].clear()
    frame = "head" if sss["frame"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD else "meg"
    multipoles = mne.preprocessing.compute_maxwell_basis(
        info, sss["origin"], sss["in_order"], 0, None, frame, None, True, "ignore", verbose="error"
    )[0]
    basis = np.linalg.qr(multipoles * gains)[0]
    samples = np.nan_to_num(header.first_samples()[:, rows]) @ (gains * basis)
    gram = samples.T @ samples
    # Too few samples leave some undecided, and the lowest orders then come first.
    gram += np.diag(1e-10 * max(np.trace(gram), 1e-300) / (1 + np.arange(len(gram))))
    return basis @ np.linalg.eigh(gram)[1][:, ::-1][:, : sss.get("nfree") or len(gram)]
