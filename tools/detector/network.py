"""Fitting the scorer's networks. Only this needs PyTorch: pip install ".[fit]"."""

import numpy as np
import torch
from torch.nn.functional import softplus

from rtesi.tracking.detection.derivations import NEIGHBOUR_MEANS
from rtesi.tracking.detection.features import RELATIVE
from tools.detector.corpus import FOLDS
from tools.detector.examples import STEPS_PER_UNIT, Examples

_BATCH = 128
_WIDTH, _NARROW = 32, 24
_DROPOUT, _INPUT_NOISE, _RATE = 0.2, 0.25, 6e-3
_WITHOUT_BASELINE = 0.2  # Of each batch.
_UNSEEN_SHARE = 0.15  # Of the windows in a marked seizure: the scalp shows nothing, or only muscle.
_SURE_MISTAKE_COST = 0.3  # False alarms come from the few windows that are most wrong.


class Networks(torch.nn.Module):
    """Those that `Scorer` runs, one for each fold. They share each batch, which saves most of the time."""

    def __init__(self, features: int) -> None:
        super().__init__()
        for name, inputs, outputs in (
            ("first", features, _WIDTH),
            ("second", _WIDTH, _NARROW),
            ("neighbours", _WIDTH, _NARROW),
            ("head", _WIDTH, _NARROW),
            ("third", 2 * _NARROW, _NARROW),
            ("last", _NARROW, 1),
        ):
            shapes = {name: inputs} if name in ("neighbours", "head") else {name: inputs, f"{name}_bias": 1}
            for part, rows in shapes.items():
                setattr(self, part, torch.nn.Parameter((2 * torch.rand(FOLDS, rows, outputs) - 1) / inputs**0.5))

    def forward(self, inputs: torch.Tensor, noise: torch.Tensor, kept: torch.Tensor) -> torch.Tensor:
        """(folds, batch), from (derivations, batch, features). Noise and dropout are alike for all derivations."""
        shape = (FOLDS, *inputs.shape[:2], -1)
        own = (inputs.flatten(0, 1)[None] @ (self.first / STEPS_PER_UNIT)).view(shape)
        own = (own + (self.first_bias + noise @ self.first)[:, None]).relu_() * kept
        each, near = (own.flatten(1, 2) @ torch.cat([self.second, self.neighbours], 2)).view(shape).chunk(2, 3)
        each = each + (torch.from_numpy(NEIGHBOUR_MEANS.T) @ near.flatten(2)).view(shape)
        each = (each + (self.second_bias + own.mean(1) @ self.head)[:, None]).relu_()
        pooled = torch.cat([each.amax(1), each.mean(1)], 2)
        return ((pooled @ self.third + self.third_bias).relu() @ self.last + self.last_bias)[..., 0]


def _losses(log_odds: torch.Tensor, is_seizure: torch.Tensor) -> torch.Tensor:
    missed = -torch.log(_UNSEEN_SHARE + (1 - _UNSEEN_SHARE) * log_odds.sigmoid())
    return torch.where(is_seizure, missed, softplus(log_odds) + _SURE_MISTAKE_COST * softplus(log_odds - 1) ** 2)


def fit_networks(examples: Examples, seed: int, steps: int, decay: float) -> dict[str, np.ndarray]:
    """The scorer's arrays, for unscaled features. Each network learns nothing from the fold of its own number."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    odds = examples.weights / examples.weights.sum()
    networks, blank = Networks(len(examples.mean)), torch.from_numpy(examples.packed(np.zeros_like(examples.mean)))
    optimizer = torch.optim.AdamW(networks.parameters(), weight_decay=decay, foreach=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, _RATE, total_steps=steps, pct_start=0.15)
    for rows in np.random.default_rng(seed).choice(len(odds), (steps, _BATCH), p=odds):
        inputs = torch.from_numpy(examples.features[rows])
        inputs[: round(_WITHOUT_BASELINE * _BATCH), :, -RELATIVE:] = blank[-RELATIVE:]
        kept = (torch.rand(FOLDS, 1, _BATCH, _WIDTH) > _DROPOUT) / (1 - _DROPOUT)
        log_odds = networks(
            inputs.transpose(0, 1).contiguous().float(), _INPUT_NOISE * torch.randn(_BATCH, len(blank)), kept
        )
        may_learn = torch.from_numpy(examples.folds[rows] != np.arange(FOLDS)[:, None])
        optimizer.zero_grad()
        (_losses(log_odds, torch.from_numpy(examples.is_seizure[rows])) * may_learn).mean(1).sum().backward()
        optimizer.step()
        schedule.step()
    arrays = {name: values.detach().numpy().mT.copy() for name, values in networks.named_parameters()}
    arrays["first"] /= examples.spread
    arrays["first_bias"] -= arrays["first"] @ examples.mean[:, None]
    return arrays
