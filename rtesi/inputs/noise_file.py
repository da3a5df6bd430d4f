"""A noise covariance that MNE saved."""

from pathlib import Path
from typing import Any

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.core.covariance import shrunk
from rtesi.core.errors import InputError
from rtesi.sensors.channels import spellings
from rtesi.sensors.labels import parse_label
from rtesi.sensors.meg import sensor_key

_AMPLE = 5  # Samples for each sensor.


def read_noise(path: str, model: SubjectModel) -> Floats:
    import mne

    try:
        covariance = mne.read_cov(Path(path), verbose="error")
    except Exception as error:  # MNE raises all kinds on a file of another sort.
        raise InputError(
            f'Cannot read a noise covariance from {path}. Give an MNE -cov.fif file, [start_s, stop_s] or "baseline".'
        ) from error
    return noise_for(covariance, model, path)


def noise_for(covariance: Any, model: SubjectModel, origin: str) -> Floats:
    """The rows and columns of an MNE Covariance for the model's electrodes, referenced and shrunk."""
    electrodes = model.electrodes
    known = spellings(electrodes)
    rows = {pair[0]: row for row, label in enumerate(covariance.ch_names) if (pair := parse_label(label, known))}
    if model.meg:
        known = {sensor_key(name): name for name in electrodes}
        rows = {known[key]: row for row, label in enumerate(covariance.ch_names) if (key := sensor_key(label)) in known}
    if len(rows) < len(electrodes):
        raise InputError(
            f"The noise covariance {origin} has {len(covariance.ch_names)} channels, and only {len(rows)} of them "
            f"are among the {len(electrodes)} in use. Compute it from this recording's channels."
        )
    full = np.diag(covariance.data) if covariance.data.ndim == 1 else covariance.data
    order = [rows[name] for name in electrodes]
    own, referenced = full[np.ix_(order, order)], model.sensors.referenced
    if model.meg:
        own = own * np.outer(model.meg.gains, model.meg.gains)
        # MEG's noise spans so wide a range that even the least shrinkage changes a map. So an ample one is left alone.
        own = own if covariance.nfree > _AMPLE * len(own) else shrunk(own, covariance.nfree)
        return referenced(referenced(own).T)
    return shrunk(referenced(referenced(own).T), covariance.nfree)
