"""What is new in each epoch's field, beside what is known to be in it, and how much of that a source would explain."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from rtesi.core.arrays import Complexes, Floats
from rtesi.tracking.ictal.topography import Epoch

_FIRST_WEIGHT = 1.0  # The field at the start is drawn from epochs worth about this much.
_KNOWN_TO_NOISE = 60.0
_UNSEEN_TO_NOISE = 1e4
_LEAST_NEW = 0.02  # Of a source's power. One that is nearly the known field again can explain nothing.


def first_field(epochs: Sequence[Epoch]) -> Complexes:
    """Its covariance. It is measured, not modelled, which keeps most of the head's error out of later fits."""
    so_far = np.cumsum([0, *(epoch.weight + 1e-6 for epoch in epochs)])
    shares = -np.diff(np.exp(-((so_far / _FIRST_WEIGHT) ** 2)))
    shares /= shares.sum()
    early = zip(shares, epochs, strict=True)
    return np.sum([share * (epoch.covariance + epoch.unseen) for share, epoch in early if share > 1e-4], axis=0)


def new_and_explained(epochs: Sequence[Epoch], known: Complexes | float, sources: Complexes) -> tuple[Floats, Floats]:
    """Shares of each epoch's power, as (epochs, 1) and (epochs, sources).

    `known` is a covariance of about unit power, and `sources` are `unit_columns`.
    """
    new, explained = [], []
    for _, alike in groupby(epochs, key=lambda epoch: id(epoch.unseen)):
        group = list(alike)
        unseen, patterns = group[0].unseen, np.array([epoch.patterns for epoch in group])
        expected = np.eye(len(unseen)) + _KNOWN_TO_NOISE * known + _UNSEEN_TO_NOISE * unseen
        to_new = np.linalg.inv(expected).astype(np.complex64)
        news = patterns.conj() @ to_new
        products = np.abs(news.reshape(-1, len(unseen)) @ sources).reshape(*patterns.shape[:2], sources.shape[1])
        powers = np.einsum("cs,cs->s", sources.conj(), to_new @ sources).real + _LEAST_NEW
        new.append(np.einsum("epc,epc->e", news, patterns).real)
        explained.append(np.einsum("eps,eps->es", products, products) / powers)
    return np.concatenate(new)[:, None], np.concatenate(explained)


def unit_columns(fields: Complexes | Floats) -> Complexes:
    return (fields / np.linalg.norm(fields, axis=0).clip(1e-20)).astype(np.complex64)


def covariance_of(sources: Complexes) -> Complexes:
    """Of unit power, with all of them active at random."""
    return sources @ sources.conj().T / max(sources.shape[1], 1)
