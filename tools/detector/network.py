"""Fitting the scorer's networks. Only this needs PyTorch: pip install ".[fit]"."""

import numpy as np
import torch
from torch import nn

from rtesi.tracking.detection.derivations import MIRRORS
from rtesi.tracking.detection.features import RELATIVE
from rtesi.tracking.detection.scorer import Scorer

_BATCH = 256
_WIDTH = 40
_DROPOUT, _INPUT_NOISE, _DECAY, _RATE = 0.2, 0.25, 0.3, 6e-3
_WITHOUT_BASELINE = 0.2  # Of each batch.
_UNSEEN_SHARE = 0.15  # Of the windows in a marked seizure: the scalp shows nothing, or only muscle.
_SURE_MISTAKE_COST = 0.3  # False alarms come from the few windows that are most wrong.


class Network(nn.Module):
    """One of those that `Scorer` runs, with its parameters in the same order."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(features, _WIDTH), nn.Linear(_WIDTH, 16)
        self.mirror = nn.Linear(_WIDTH, 16, bias=False)
        self.third, self.last = nn.Linear(32, 16), nn.Linear(16, 1)

    def forward(self, inputs: torch.Tensor, kept: torch.Tensor | float = 1.0) -> torch.Tensor:
        own = self.first(inputs).relu() * kept
        each = (self.second(own) + self.mirror(own).index_select(1, torch.from_numpy(MIRRORS))).relu()
        return self.last(self.third(torch.cat([each.max(1).values, each.mean(1)], 1)).relu())[:, 0]


def _loss(log_odds: torch.Tensor, is_seizure: torch.Tensor) -> torch.Tensor:
    missed = -torch.log(_UNSEEN_SHARE + (1 - _UNSEEN_SHARE) * log_odds.sigmoid())
    false = nn.functional.softplus(log_odds) + _SURE_MISTAKE_COST * nn.functional.softplus(log_odds - 1) ** 2
    return torch.where(is_seizure, missed, false).mean()


def fit_network(
    features: np.ndarray, labels: np.ndarray, weights: np.ndarray, seed: int, steps: int
) -> list[np.ndarray]:
    """Each layer's matrix and bias, for unscaled features. Rows are drawn in proportion to their weights."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    draws = np.random.default_rng(seed).choice(len(labels), (steps, _BATCH), p=weights / weights.sum())
    sample = features[draws[:12].ravel()].astype(np.float32).reshape(-1, features.shape[2])
    mean, scale = torch.tensor(sample.mean(axis=0)), torch.tensor(1 / (sample.std(axis=0) + 1e-3))
    network = Network(features.shape[2])
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _RATE, total_steps=steps, pct_start=0.15)
    for rows in draws:
        inputs = torch.from_numpy(features[rows]).float()
        inputs[: round(_WITHOUT_BASELINE * _BATCH), :, -RELATIVE:] = 0
        inputs = inputs.mul_(scale).add_(_INPUT_NOISE * torch.randn(_BATCH, 1, len(mean)) - mean * scale)
        kept = (torch.rand(_BATCH, 1, _WIDTH) > _DROPOUT) / (1 - _DROPOUT)
        optimizer.zero_grad()
        _loss(network(inputs, kept), torch.from_numpy(labels[rows] > 0)).backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        network.first.weight *= scale
        network.first.bias -= network.first.weight @ mean
    return [np.atleast_2d(parameter.detach().numpy().T) for parameter in network.parameters()]


def scorer_of(networks: list[list[np.ndarray]]) -> Scorer:
    return Scorer(*(np.array(arrays, order="C") for arrays in zip(*networks, strict=True)))
