"""Every speed figure, each beside its peer in the same run. Leave the machine idle while it runs.

python -m tools.benchmarks.speed [inverse] [lane] [transport] [analyze] [load] [display]

The machine stalls by itself, so p99 is taken for each second; the median of those is given, with the worst.
"""

import os

from tools.common import chosen_parts

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # On every side, and before NumPy loads.

import time
from collections.abc import Callable
from functools import partial
from typing import get_args

import numpy as np

from rtesi import Pipeline
from rtesi.anatomy.template import template_model
from rtesi.core.covariance import covariance_of
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters, LinearMethod
from rtesi.pipeline.fast_lane import FastLane, ParameterUpdate
from rtesi.sensors.space import average_reference
from tools.benchmarks import display, live
from tools.common import Timing, print_table, resting_eeg_uv

COUNTS = (19, 64, 256)


def timed(work: Callable[[], object], seconds: float = 2.0) -> Timing:
    starts, spans = [], []
    began = time.perf_counter()
    while (start := time.perf_counter()) < began + seconds:
        work()
        spans.append(time.perf_counter() - start)
        starts.append(start - began)
    return Timing.of(np.array(starts), np.array(spans))


def times_faster(ours: Callable[[], object], theirs: Callable[[], object]) -> float:
    """In short turns, since the machine's speed drifts by more than the smaller ratios differ."""
    return float(np.median([timed(theirs, 0.05).median / timed(ours, 0.05).median for _ in range(15)]))


def inverse() -> None:
    import mne

    from tools.benchmarks.mne_peer import info_and_forward

    mne.set_log_level("error")
    rows, by_method = [], []
    for count in COUNTS:
        electrodes, eeg_uv = resting_eeg_uv(count, 10, 250)
        model, sample = template_model(electrodes), eeg_uv[:1] * np.float32(1e-6)
        info, forward = info_and_forward(model)
        operator = mne.minimum_norm.make_inverse_operator(
            info, forward, mne.make_ad_hoc_cov(info), fixed=True, depth=None
        )
        prepared, raw = (
            mne.minimum_norm.prepare_inverse_operator(operator, 1, 0.1, "MNE"),
            mne.io.RawArray(sample.T, info),
        )
        theirs = timed(
            lambda raw=raw, prepared=prepared: mne.minimum_norm.apply_inverse_raw(
                raw, prepared, 0.1, "MNE", prepared=True
            )
        )
        # mne-rt's fast path is exactly this product: a cached float64 kernel times the window.
        kernel = mne.minimum_norm.apply_inverse_raw(
            mne.io.RawArray(np.eye(count), info), prepared, 0.1, "MNE", prepared=True
        ).data
        dense = partial(np.matmul, kernel, sample.T.astype(float))
        inverter, white = Inverter(model), average_reference(count).whitener()
        for method in get_args(LinearMethod) if count == 64 else ("gem",):
            built = inverter.build(InverseParameters(method=method), white, covariance_of(eeg_uv * 1e-6))
            ours = partial(built.vertices.apply, sample)
            against_dense = f"{times_faster(ours, dense):.1f}×"
            if method == "gem":
                timing = timed(ours)
                rows.append(
                    [count, timing, theirs, timed(dense), f"{theirs.median / timing.median:.0f}×", against_dense]
                )
            if count == 64:
                by_method.append((method, against_dense))
    print_table(
        [
            "One sample to 20,484 vertices",
            "GEM",
            "MNE, prepared",
            "Dense float64 kernel",
            "Against MNE",
            "Against dense",
        ],
        rows,
    )
    print_table(
        ["64 channels", *(method for method, _ in by_method)], [["Against dense", *(ratio for _, ratio in by_method)]]
    )


def lane() -> None:
    rows = []
    for count in COUNTS:
        electrodes, eeg_uv = resting_eeg_uv(count, 16, 1000)
        pipeline = Pipeline(electrodes, 1000, profile="closed-loop", settings={"trigger.max_count": 10**6})
        pipeline.push(eeg_uv)
        slow = pipeline._lanes.slow
        parcels, row = slow.view.imaging.chosen.parcels, [count]
        for to_parcels in (False, True):
            fast = FastLane(slow.plan)

            def step(
                fast: FastLane = fast, eeg_uv: np.ndarray = eeg_uv, to_parcels: bool = to_parcels, parcels=parcels
            ) -> None:
                at = fast.samples % len(eeg_uv)
                fast.process(eeg_uv[at : at + 1], np.array([fast.samples / 1000]))
                if to_parcels:
                    parcels.apply(eeg_uv[at : at + 1])
                if not fast.room:
                    fast.update(ParameterUpdate(fast.hand_over().number + 4, None))

            row.append(timed(step, 3.0))
        rows.append(row)
    print_table(["Fast lane, one sample", "Clean, 68 regions, phase trigger", "The same, and 1,000 parcels"], rows)


if __name__ == "__main__":
    parts = {"inverse": inverse, "lane": lane} | live.PARTS | {"display": display.main}
    chosen = chosen_parts(__doc__, parts)
    print("Times are in ms: the median, p99, and the worst second's p99.")
    for part in chosen:
        parts[part]()
