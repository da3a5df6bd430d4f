"""A noise covariance that MNE saved."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.core.covariance import shrunk
from rtesi.core.errors import InputError
from rtesi.core.signals import Source
from rtesi.sensors.channels import spellings
from rtesi.sensors.labels import parse_label
from rtesi.sensors.meg import sensor_key

BAD_IN_NOISE = "marked bad in the noise covariance"
_AMPLE = 5  # Samples for each sensor.


def names_file(noise: str | tuple[float, float]) -> TypeGuard[str]:
    """Of the setting `inverse.noise`."""
    return isinstance(noise, str) and noise not in ("", "baseline")


def read_noise(path: str, model: SubjectModel) -> Floats:
    return noise_for(_read(path), model, path)


def _read(path: str) -> Any:
    import mne

    try:
        return mne.read_cov(Path(path), verbose="error")
    except Exception as error:  # MNE raises all kinds on a file of another sort.
        raise InputError(
            f'Cannot read a noise covariance from {path}. Give an MNE -cov.fif file, [start_s, stop_s] or "baseline".'
        ) from error


def bad_in_noise(setup: Setup, covariance: Any = None) -> dict[int, str]:
    """The columns that an MNE Covariance, or else the file `inverse.noise`, marks as bad, each with that reason.

    Its rows for them are no measure of their noise: projectors and the reference were applied to the others only.
    """
    if covariance is None and names_file(path := setup.settings.inverse.noise):
        covariance = _read(path)
    bad = set() if covariance is None else set(_rows(covariance["bads"], setup.model))
    wiring = zip(setup.channels.columns, setup.channels.pairs, strict=True)
    return {column: BAD_IN_NOISE for column, pair in wiring if bad.intersection(pair)}


def left_out_for_noise(source: Source, left_out: Mapping[str, str]) -> dict[int, str]:
    """The same from a run's summary, since its covariance may be on another machine."""
    labels = enumerate(source.labels)
    return {column: BAD_IN_NOISE for column, label in labels if left_out.get(label.strip()) == BAD_IN_NOISE}


def _rows(labels: Sequence[str], model: SubjectModel) -> dict[str, int]:
    """Where each of the model's electrodes is among the labels."""
    if model.meg:
        known = {sensor_key(name): name for name in model.electrodes}
        return {known[key]: row for row, label in enumerate(labels) if (key := sensor_key(label)) in known}
    known = spellings(model.electrodes)
    return {pair[0]: row for row, label in enumerate(labels) if (pair := parse_label(label, known))}


def noise_for(covariance: Any, model: SubjectModel, origin: str) -> Floats:
    """The rows and columns of an MNE Covariance for the model's electrodes, referenced, and shrunk if need be."""
    electrodes, rows = model.electrodes, _rows(covariance.ch_names, model)
    if len(rows) < len(electrodes):
        raise InputError(
            f"The noise covariance {origin} has {len(covariance.ch_names)} channels, and only {len(rows)} of them "
            f"are among the {len(electrodes)} in use. Compute it from this recording's channels."
        )
    full = np.diag(covariance.data) if covariance.data.ndim == 1 else covariance.data
    order = [rows[name] for name in electrodes]
    own, referenced = full[np.ix_(order, order)], model.sensors.referenced
    own = own * np.outer(model.meg.gains, model.meg.gains) if model.meg else referenced(referenced(own).T)
    # Even the least shrinkage changes a map. So an ample covariance is left alone, as MNE leaves it.
    own = own if covariance.nfree > _AMPLE * len(own) else shrunk(own, covariance.nfree)
    return referenced(referenced(own).T)
