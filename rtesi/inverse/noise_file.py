"""A noise covariance that MNE saved."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtesi.arrays import Floats
from rtesi.cleaning.channels import spellings
from rtesi.cleaning.labels import parse_label
from rtesi.errors import InputError
from rtesi.inverse.noise import shrunk


def read_noise(path: str, electrodes: Sequence[str]) -> Floats:
    import mne

    try:
        covariance = mne.read_cov(Path(path), verbose="error")
    except Exception as error:  # MNE raises all kinds on a file of another sort.
        raise InputError(
            f'Cannot read a noise covariance from {path}. Give an MNE -cov.fif file, [start_s, stop_s] or "baseline".'
        ) from error
    return noise_for(covariance, electrodes, path)


def noise_for(covariance: Any, electrodes: Sequence[str], origin: str) -> Floats:
    """The rows and columns of an MNE Covariance for these electrodes, shrunk."""
    known = spellings(electrodes)
    rows = {pair[0]: row for row, label in enumerate(covariance.ch_names) if (pair := parse_label(label, known))}
    if len(rows) < len(electrodes):
        raise InputError(
            f"The noise covariance {origin} has {len(covariance.ch_names)} channels, and only {len(rows)} of them "
            f"are among the {len(electrodes)} in use. Compute it from this recording's channels."
        )
    full = np.diag(covariance.data) if covariance.data.ndim == 1 else covariance.data
    order = [rows[name] for name in electrodes]
    centring = np.eye(len(order)) - 1 / len(order)
    return shrunk(centring @ full[np.ix_(order, order)] @ centring, covariance.nfree)
