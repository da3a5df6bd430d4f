"""Linear inverse operators, all from one formula: x = P Lᵀ (L P Lᵀ + λ C)⁻¹ y."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtesi.core.arrays import Floats

Standardization = Literal["none", "prior", "noise"]
_NEGLIGIBLE_SHARE = 0.01  # Of a map's norm.


@dataclass(frozen=True, eq=False)
class Operator:
    """Two float32 factors. Signals stay in the small space between them until somebody needs a map."""

    spatial: Floats  # (inputs, rank)
    sources: Floats  # (rank, sources)

    def apply(self, samples: Floats) -> Floats:
        """From (samples, inputs) to (samples, sources)."""
        return samples.astype(np.float32, copy=False).dot(self.spatial).dot(self.sources)

    def rms(self, covariance: Floats) -> Floats:
        """Each source's RMS, for inputs with this covariance."""
        small = (self.spatial.T @ covariance @ self.spatial).astype(np.float32)
        return np.sqrt(np.einsum("ks,ks->s", small @ self.sources, self.sources).clip(0))

    @property
    def kernel(self) -> Floats:
        """(inputs, sources), for when the sources are few."""
        return self.spatial.astype(float) @ self.sources


@dataclass(frozen=True, eq=False)
class Prior:
    """A source covariance P, kept only as the two products that an operator needs."""

    cross: Floats  # L P: (electrodes, vertices)
    gram: Floats  # L P Lᵀ: (electrodes, electrodes)
    # If the prior is on eigenmodes: L P as (electrodes, modes) amounts of them, and their names.
    mode_cross: Floats | None = None
    mode_names: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Solution:
    """The part of an operator that lives on the electrodes. It is cheap to redo when one goes bad."""

    components: Floats  # (electrodes, rank): whitened, and uncorrelated under the prior.
    gains: Floats
    standardization: Standardization
    # Two (rank, rank) factors of a covariance: a source is scaled from its size under one to that under the other.
    levels: tuple[Floats, Floats] | None = None

    def weights(self, cross: Floats) -> Floats:
        """(rank, sources), before any source is scaled."""
        return (self.components.T @ cross) * self.gains[:, None]

    def levelling(self, weights: Floats) -> Floats:
        """Each source's scale."""
        assert self.levels is not None
        found, wanted = (np.linalg.norm(factor @ weights, axis=0) for factor in self.levels)
        return wanted / np.where(found > 0, found, 1)

    def operator(self, cross: Floats, emphasis: Floats | None = None) -> Operator:
        """For the sources whose columns of L P are given: vertices, parcels or regions."""
        sources = self.weights(cross)
        if self.levels is not None:
            sources *= self.levelling(sources)
        if self.standardization != "none":
            # Under the prior a component's variance is 1 / gain (sLORETA); under noise alone it is 1 (dSPM).
            variances = self.gains.mean() / self.gains if self.standardization == "prior" else np.ones(len(sources))
            deviations = np.sqrt(variances @ sources**2)
            sources /= np.where(deviations > 0, deviations, 1)
        if emphasis is not None:
            sources *= emphasis
        shares = np.einsum("ks,ks->k", sources, sources) / self.gains
        tail = np.cumsum(shares[::-1])[::-1]
        rank = max(1, int(np.sum(tail > (_NEGLIGIBLE_SHARE / 3) ** 2 * tail[0])))
        return Operator(self.components[:, :rank].astype(np.float32), sources[:rank].astype(np.float32))


def solve(
    gram: Floats,
    whitener: Floats,
    noise_ratio: float,
    standardization: Standardization = "none",
    truncate: bool = False,
) -> Solution:
    """Regularize by `noise_ratio`, which is 10^(-SNR/10), or cut the pseudo-inverse there (Siu et al., Eq. 7–9)."""
    powers, rotation = np.linalg.eigh(whitener.T @ gram @ whitener)
    powers, components = powers[::-1].clip(0), whitener @ rotation[:, ::-1]
    if truncate:
        kept = np.sqrt(powers / powers[0]) >= np.clip(noise_ratio, 1e-6, 1)  # float32 leaves nothing below 1e-6.
        return Solution(components[:, kept], 1 / powers[kept], standardization)
    return Solution(components, 1 / (powers + noise_ratio * powers.mean()), standardization)
