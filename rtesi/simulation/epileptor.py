"""Coupled Epileptors with delays and noise (Siu et al., Eq. 10–11)."""

import numpy as np
from scipy.optimize import brentq

from rtesi.anatomy.connectome import Connectome
from rtesi.core.arrays import Bools, Floats

RATE_HZ = 256.0  # Steps a second.
_STEP = 0.05
_HEALTHY, _EPILEPTOGENIC = -2.1, -1.6
_I1, _I2, _TAU0, _TAU2, _GAMMA = 3.1, 0.45, 2857.0, 10.0, 0.01
_NOISE = 0.02
_CONDUCTION_M_S = 3.0
_COUPLING_EVERY = 4  # Steps. It only feeds z, which is thousands of times slower.
_SETTLING_STEPS = 1500
_LOWEST_Z = (
    2.5  # Seizures start at 2.9. Strong coupling drags z on down, into a huge cycle that this step cannot follow.
)


def _slopes(state: Floats, excitability: Floats, coupling: Floats) -> Floats:
    x1, y1, z, x2, y2, u = state
    square = x1 * x1
    f1 = np.where(x1 < 0, square * (x1 - 3), (x2 - 0.6 * (z - 4) ** 2) * x1)
    return np.array(
        [
            y1 - f1 - z + _I1,
            1 - 5 * square - y1,
            (4 * (x1 - excitability) - z + coupling) / _TAU0,
            x2 - y2 - x2 * x2 * x2 + _I2 + 2 * u - 0.3 * (z - 3.5),
            (6 * np.maximum(x2 + 0.25, 0) - y2) / _TAU2,
            _GAMMA * (0.1 * x1 - u),
        ]
    )


def _rest() -> Floats:
    """A healthy node's state, with the second population left to settle."""
    x1 = brentq(lambda x: 1 - 2 * x**2 - x**3 + _I1 - 4 * (x - _HEALTHY), -3, -1)
    state = np.array([x1, 1 - 5 * x1**2, 4 * (x1 - _HEALTHY), -1, 0, 0.1 * x1])[:, None]
    for _ in range(_SETTLING_STEPS):
        state += _STEP * _slopes(state, np.array(_HEALTHY), np.zeros(1))
    return state


def epileptor(
    connectome: Connectome, focus: int, coupling: float, duration_s: float, random: np.random.Generator
) -> Floats:
    """(samples, nodes) in A·m at RATE_HZ. Weights are first scaled to a median row sum of 1."""
    count = len(connectome.weights)
    weights = connectome.weights * (1 - np.eye(count))
    targets, sources = np.nonzero(weights)
    strengths = coupling * weights[targets, sources] / np.median(weights.sum(axis=1))
    totals = np.bincount(targets, strengths, count)
    delays = np.round(connectome.lengths_mm[targets, sources] / 1e3 / _CONDUCTION_M_S * RATE_HZ).astype(int)
    excitability = np.where(np.arange(count) == focus, _EPILEPTOGENIC, _HEALTHY)

    rest = _rest()
    state = np.tile(rest, count)
    steps, memory = round(duration_s * RATE_HZ), int(delays.max()) + 1
    past_x1 = np.tile(state[0], (2 * memory, 1))  # Written twice, so that the last `memory` steps are contiguous.
    delayed = (memory - 1 - delays) * count + sources
    moments = np.empty((steps, count), np.float32)
    kick = np.zeros_like(state)
    for step in range(steps):
        slot = step % memory
        past_x1[slot] = past_x1[slot + memory] = state[0]
        if step % _COUPLING_EVERY == 0:
            incoming = past_x1[slot + 1 : slot + 1 + memory].ravel()[delayed]
            drive = totals * state[0] - np.bincount(targets, strengths * incoming, count)
        kick[3:5] = random.normal(0, _NOISE * np.sqrt(_STEP), (2, count))
        first = _slopes(state, excitability, drive)
        state += _STEP / 2 * (first + _slopes(state + _STEP * first + kick, excitability, drive)) + kick
        np.maximum(state[2], _LOWEST_Z, out=state[2])
        moments[step] = state[0] - state[3]
    return (moments - np.float32(rest[0, 0] - rest[3, 0])) * np.float32(1e-8)


def seized(moments: Floats) -> Bools:
    """Which nodes left their resting state."""
    return np.mean(moments > 1.2e-8, axis=0) > 0.01
