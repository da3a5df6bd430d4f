"""What each method believes about the sources before it sees the data."""

import numpy as np

from rtesi.anatomy.connectome import distance_connectome
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Floats
from rtesi.inverse.mode_basis import connectome_names, geometric_names
from rtesi.inverse.operator import Prior

GBF_MODES = 300
# Steeper suits wide maps a little better and compact sources much worse, and the data's likelihood favours steeper.
SLOPE = 0.5
# However clean the data, a head and a cap that are not the model's leave about the least of these.
_NOISE_RATIOS = np.geomspace(0.05, 10, 11)
_DEPTH_LIMIT = 100.0  # On wMNE's variance ratio, so that sources which make no field are not blown up.


def gem_variances(eigenvalues_per_m2: Floats) -> Floats:
    """The square of Siu et al.'s weights, Eq. 8."""
    return (2 * np.pi + np.sqrt(eigenvalues_per_m2)) ** -2


def gbf_variances(eigenvalues_per_m2: Floats) -> Floats:
    """GBF, Eq. 5. It is positive only for eigenvalues in mm⁻², and the constant mode takes the next one's."""
    return -np.log(np.maximum(eigenvalues_per_m2, eigenvalues_per_m2[:, 1:2]) * 1e-6)


def sloped_variances(eigenvalues_per_m2: Floats) -> Floats:
    return (1 + eigenvalues_per_m2 / eigenvalues_per_m2[:, 1:2]) ** -SLOPE


def mode_gram(model: SubjectModel, variances: Floats) -> Floats:
    fields = (model.mode_fields[:, :, : variances.shape[1]] * np.sqrt(variances)).reshape(len(model.electrodes), -1)
    return fields @ fields.T


def mode_prior(model: SubjectModel, variances: Floats) -> Prior:
    """Independent eigenmodes, with (hemispheres, modes) variances."""
    count = variances.shape[1]
    amounts = model.mode_fields[:, :, :count] * variances
    cross, gram = model.expand_modes(amounts), mode_gram(model, variances)
    return Prior(cross, gram, amounts.reshape(len(amounts), -1), geometric_names(count))


def connectome_prior(model: SubjectModel, count: int) -> Prior:
    connectome = model.connectome or distance_connectome(model.cortex)
    eigenvalues, node_modes = connectome.eigenmodes()
    variances = (eigenvalues + 0.1 * eigenvalues.mean())[:count] ** -2
    inside = connectome.nodes >= 0
    node_fields = np.zeros((len(eigenvalues), len(model.electrodes)))
    np.add.at(node_fields, connectome.nodes[inside], model.leadfield.T[inside])
    fields = node_fields.T @ node_modes[:, :count]
    amounts = fields * variances
    cross = (amounts @ node_modes[:, :count].T)[:, connectome.nodes] * inside
    return Prior(cross.astype(np.float32), amounts @ fields.T, amounts, connectome_names(len(variances)))


def joined(first: Prior, second: Prior, basis: Floats) -> Prior:
    """Both bases together, each explaining half of the scalp's power."""
    scale = np.trace(basis.T @ first.gram @ basis) / np.trace(basis.T @ second.gram @ basis)
    assert first.mode_cross is not None and second.mode_cross is not None
    return Prior(
        first.cross + np.float32(scale) * second.cross,
        first.gram + scale * second.gram,
        np.hstack([first.mode_cross, scale * second.mode_cross]),
        first.mode_names + second.mode_names,
    )


def vertex_prior(leadfield: Floats, variances: Floats | float = 1.0) -> Prior:
    """Independent vertices."""
    cross = leadfield * np.asarray(variances, float)
    return Prior(cross.astype(np.float32), cross @ leadfield.T)


def depth_variances(referenced_leadfield: Floats) -> Floats:
    """wMNE: a source that makes a weaker field may be stronger."""
    powers = np.mean(referenced_leadfield**2, axis=0)
    return 1 / np.maximum(powers, powers.max() / _DEPTH_LIMIT)


def eloreta_variances(whitened_leadfield: Floats, noise_ratio: float) -> Floats:
    """The fixed point at which no source is favoured by its place."""
    gain = (whitened_leadfield / np.abs(whitened_leadfield).max()).astype(np.float32)
    variances = np.ones(gain.shape[1], np.float32)
    for _ in range(20):
        gram = ((gain * variances) @ gain.T).astype(float)
        precision = np.linalg.inv(gram * len(gram) / np.trace(gram) + noise_ratio * np.eye(len(gram)))
        previous = variances
        variances = np.einsum("ev,ev->v", precision.astype(np.float32) @ gain, gain).clip(1e-20) ** -0.5
        variances /= np.median(variances)
        if np.median(np.abs(variances / previous - 1)) < 1e-4:
            break
    return variances


def likeliest_noise_ratio(model: SubjectModel, whitener: Floats, covariance: Floats) -> float:
    """The one under which the data's marginal likelihood is highest, with the sloped prior."""
    gram = mode_gram(model, sloped_variances(model.modes.eigenvalues_per_m2))
    powers, rotation = np.linalg.eigh(whitener.T @ gram @ whitener)
    expected = powers.clip(0) / powers.mean() + _NOISE_RATIOS[:, None]
    seen = np.einsum("ek,ek->k", whitener.T @ covariance @ whitener @ rotation, rotation).clip(1e-30)
    # The overall scale has a closed form, and is put in here.
    return float(_NOISE_RATIOS[np.argmin(np.log(expected).mean(axis=1) + np.log((seen / expected).mean(axis=1)))])
