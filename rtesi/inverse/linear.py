"""The linear methods, each a prior, a regularization and a standardization."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rtesi.anatomy.cortex import averaging_matrix
from rtesi.anatomy.model import Learnt, SubjectModel
from rtesi.core.arrays import Floats, Ints
from rtesi.inverse import priors
from rtesi.inverse.adaptive import solve_adaptive
from rtesi.inverse.methods import InverseParameters, LinearMethod
from rtesi.inverse.operator import Operator, Prior, Solution, Standardization, solve
from rtesi.inverse.posterior import focal_posterior
from rtesi.inverse.scan import PatchScan

_LCMV_LOADING = 0.05
_KEPT_PRIORS = 4
_FOCAL_GAIN = 4.0  # What `auto` adds where one patch explains all. More begins to spoil wide maps.


@dataclass(frozen=True)
class Method:
    prior: str
    standardization: Standardization = "none"
    truncates: bool = False
    learns: bool = False  # From the last seconds' covariance.

    @property
    def unit(self) -> str:
        return "A·m" if self.standardization == "none" else "standardized"


METHODS: dict[LinearMethod, Method] = {
    "adaptive": Method("wide gbf"),
    "gem": Method("gem", truncates=True),
    "cem": Method("cem", truncates=True),
    "gem+cem": Method("gem+cem", truncates=True),
    "gbf": Method("gbf"),
    "auto": Method("sloped", "prior", learns=True),
    "mne": Method("flat"),
    "wmne": Method("depth"),
    "dspm": Method("flat", "noise"),
    "sloreta": Method("flat", "prior"),
    "eloreta": Method("eloreta"),
    "lcmv": Method("flat", "noise", learns=True),
}


class PooledPrior:
    """A prior with its columns also averaged over parcels and over regions."""

    def __init__(self, model: SubjectModel, prior: Prior) -> None:
        self.model = model
        self.vertices, self.gram = prior.cross, prior.gram
        self.modes, self.mode_names = prior.mode_cross, prior.mode_names

    @cached_property
    def parcels(self) -> Floats:
        return self.pooled(self.model.cortex.parcels)

    @cached_property
    def regions(self) -> Floats:
        return self.pooled(self.model.cortex.regions)

    def pooled(self, groups: Ints, vertices: Ints | slice = slice(None)) -> Floats:
        """The mean over each group of vertices, flipping those on opposed sulcal walls so they do not cancel.

        Each result is signed so that outward current over the whole group reads positive. Groups that overlap are
        given by listing their `vertices`.
        """
        mean = averaging_matrix(groups, int(groups.max()) + 1)
        columns = self.model.sensors.referenced(self.vertices[:, vertices]).T
        pooled = mean @ columns
        for _ in range(3):
            signs = np.sign(np.einsum("ve,ve->v", columns, pooled[groups].astype(np.float32)))
            pooled = (mean @ sparse.diags_array(signs)) @ columns
        outward = np.einsum("ge,ge->g", pooled, mean @ self.model.leadfield.T[vertices])
        return (pooled * np.where(outward < 0, -1, 1)[:, None]).T


@dataclass(frozen=True, eq=False)
class Inverse:
    """One method for one set of good electrodes. Its operators take referenced volts, and are built on demand."""

    prior: PooledPrior
    solution: Solution
    emphasis: Floats | None = None  # A gain for each parcel of a map. Regions go without, to keep their scale steady.

    @cached_property
    def vertices(self) -> Operator:
        if self.solution.levels is not None:
            modes = self.modes
            return Operator(
                modes.spatial, self.prior.model.expand_modes(modes.sources.reshape(len(modes.sources), 2, -1))
            )
        gains = None if self.emphasis is None else self.prior.model.cortex.at_vertices(self.emphasis)
        return self.solution.operator(self.prior.vertices, gains)

    @cached_property
    def parcels(self) -> Operator:
        return self.solution.operator(self.prior.parcels, self.emphasis)

    @cached_property
    def regions(self) -> Operator:
        return self.solution.operator(self.prior.regions)

    @cached_property
    def modes(self) -> Operator:
        """To the amplitudes of the eigenmodes whose sum is `vertices`, for a method that has them."""
        assert self.prior.modes is not None and self.solution.standardization == "none"
        if self.solution.levels is not None:
            return self._levelled_modes(self.prior.modes)
        spatial = self.vertices.spatial  # With the components that it keeps, so that the two agree.
        rank = spatial.shape[1]
        sources = (self.solution.components[:, :rank].T @ self.prior.modes) * self.solution.gains[:rank, None]
        return Operator(spatial, sources.astype(np.float32))

    def _levelled_modes(self, mode_cross: Floats) -> Operator:
        """Scaling each vertex takes a map out of the modes' span, so the change is projected back into it."""
        solution, count = self.solution, mode_cross.shape[1] // 2
        weights = solution.weights(self.prior.vertices)
        scales = solution.levelling(weights)
        usual = np.median(scales[self.prior.model.cortex.is_cortex])
        change = self.prior.model.fit_modes(weights * (scales - usual), count).reshape(len(weights), -1)
        amounts = usual * solution.weights(mode_cross) + change
        return Operator(solution.components.astype(np.float32), amounts.astype(np.float32))


class Inverter:
    """Builds inverses for one model. It keeps the last few priors, which are the costly part."""

    def __init__(self, model: SubjectModel) -> None:
        self.model = model
        self._priors: dict[Hashable, PooledPrior] = {}

    @cached_property
    def scan(self) -> PatchScan:
        return PatchScan(self.model)

    def build(
        self,
        parameters: InverseParameters,
        whitener: Floats,
        data_covariance: Floats | None = None,
        noise_is_known: bool = False,
        least_explained: float = 0.0,
        learnt: Learnt | None = None,
    ) -> Inverse:
        """`auto` favours one patch only if that explains `least_explained` of the data. `learnt` is for `adaptive`."""
        method = METHODS[parameters.method]
        emphasis, noise_ratio = None, 10 ** (-parameters.snr_db / 10)
        if parameters.method == "auto" and data_covariance is not None:
            noise_ratio = priors.likeliest_noise_ratio(self.model, whitener, data_covariance)
            # A smooth prior cannot tell where under its blur a compact source lies. The patch scan can.
            posterior = focal_posterior(self.scan, data_covariance, whitener, noise_is_known)
            if posterior.explained >= least_explained:
                emphasis = 1 + _FOCAL_GAIN * posterior.explained * posterior.density
        depends_on = (whitener.tobytes(), noise_ratio) if method.prior == "eloreta" else None
        key = (method.prior, parameters.modes, depends_on)
        prior = self._priors.pop(key, None) or PooledPrior(
            self.model, self._prior(method.prior, parameters.modes, whitener, noise_ratio)
        )
        self._priors = dict([*self._priors.items(), (key, prior)][-_KEPT_PRIORS:])
        gram = prior.gram
        if parameters.method == "adaptive":
            return Inverse(prior, solve_adaptive(gram, whitener, noise_ratio, self.model.eye_fields, learnt))
        if parameters.method == "lcmv" and data_covariance is not None:
            # A beamformer is the same formula with the data's covariance in place of the one the prior predicts.
            gram, noise_ratio = data_covariance, _LCMV_LOADING
        truncate = method.truncates and parameters.solver == "truncated"
        return Inverse(prior, solve(gram, whitener, noise_ratio, method.standardization, truncate), emphasis)

    def _prior(self, name: str, modes: int | None, whitener: Floats, noise_ratio: float) -> Prior:
        model = self.model
        eigenvalues = model.modes.eigenvalues_per_m2
        match name:
            case "gem":
                return priors.mode_prior(model, priors.gem_variances(eigenvalues)[:, :modes])
            case "gbf":
                return priors.mode_prior(model, priors.gbf_variances(eigenvalues)[:, : modes or priors.GBF_MODES])
            case "wide gbf":
                return priors.mode_prior(model, priors.gbf_variances(eigenvalues)[:, :modes])
            case "sloped":
                return priors.mode_prior(model, priors.sloped_variances(eigenvalues)[:, :modes])
            case "cem":
                return priors.connectome_prior(model, 2 * (modes or eigenvalues.shape[1]))
            case "gem+cem":
                gem, cem = (self._prior(part, modes, whitener, noise_ratio) for part in ("gem", "cem"))
                return priors.joined(gem, cem, model.sensors.basis)
            case "depth":
                return priors.vertex_prior(
                    model.leadfield, priors.depth_variances(model.sensors.referenced(model.leadfield))
                )
            case "eloreta":
                variances = priors.eloreta_variances(whitener.T @ model.leadfield, noise_ratio)
                return priors.vertex_prior(model.leadfield, variances)
            case "flat":
                return priors.vertex_prior(model.leadfield)
        raise ValueError(f"There is no prior {name}.")
