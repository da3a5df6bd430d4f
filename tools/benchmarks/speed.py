"""Every speed figure, each beside its peer in the same run. Leave the machine idle while it runs.

python -m tools.benchmarks.speed [PART ...] [--quick]

inverse, mne-rt          One sample to sources, against MNE, and against mne-rt (pip install '.[peer]')
lane                     The fast lane, a sample at a time
regions, parcels, modes  Push to pull at 64 channels, against a relay; `transport` is regions at 19 and 256
load, beds               One bed of 256 channels at 2 kHz; sixteen of 19 channels
clip, files, jobs        `analyze` against release 0.1.0, and on two cores
display                  A bed and a ward on screen

The machine stalls by itself, so p99 is taken for each second; the median of those is given, with the worst.
"""

import os
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import get_args

import numpy as np
from threadpoolctl import threadpool_limits

from rtesi import Pipeline
from rtesi.anatomy.cortex import averaging_matrix
from rtesi.anatomy.model import Learnt
from rtesi.anatomy.template import template_model
from rtesi.core.arrays import Floats
from rtesi.core.covariance import covariance_of
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters, LinearMethod
from rtesi.pipeline.fast_lane import FastLane, ParameterUpdate
from rtesi.sensors.space import average_reference
from tools.benchmarks import display, files, live
from tools.common import Timing, command_line, print_table, resting_eeg_uv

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


def _learnt(electrodes: tuple[str, ...], eeg_uv: Floats) -> Learnt | None:
    pipeline = Pipeline(electrodes, 250)
    pipeline.push(eeg_uv)
    return pipeline.operator.model.learnt


def inverse(share: float) -> None:
    import mne

    from tools.benchmarks.mne_peer import info_and_forward

    mne.set_log_level("error")
    rows, by_method = [], []
    for count in COUNTS if share == 1 else (64,):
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
        kernel = mne.minimum_norm.apply_inverse_raw(
            mne.io.RawArray(np.eye(count), info), prepared, 0.1, "MNE", prepared=True
        ).data
        dense = partial(np.matmul, kernel, sample.T.astype(float))
        inverter, white, learnt = Inverter(model), average_reference(count).whitener(), _learnt(electrodes, eeg_uv)
        for method in get_args(LinearMethod) if count == 64 else ("adaptive",):
            built = inverter.build(InverseParameters(method), white, covariance_of(eeg_uv * 1e-6), learnt=learnt)
            ours = partial(built.vertices.apply, sample)
            against_dense = f"{times_faster(ours, dense):.1f}×"
            if method == "adaptive":
                timing = timed(ours)
                rows.append(
                    [count, timing, theirs, timed(dense), f"{theirs.median / timing.median:.0f}×", against_dense]
                )
            if count == 64:
                by_method.append((method, against_dense))
    print_table(
        [
            "One sample to 20,484 vertices",
            "`adaptive`",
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


def mne_rt(share: float) -> None:
    if not find_spec("mne_rt"):
        print("\nmne-rt is not installed: pip install '.[peer]'.")
        return
    from tools.benchmarks.mne_peer import mne_rt_model

    rows = []
    for count in COUNTS if share == 1 else (64,):
        electrodes, eeg_uv = resting_eeg_uv(count, 10, 250)
        model, eeg_v = template_model(electrodes), eeg_uv * np.float32(1e-6)
        peer, inverter, white = mne_rt_model(model, eeg_v), Inverter(model), average_reference(count).whitener()
        adaptive = inverter.build(InverseParameters("adaptive"), white, learnt=_learnt(electrodes, eeg_uv))
        gem = inverter.build(InverseParameters("gem"), white)
        kernel, sample = peer.source_operator(), eeg_v[:1]
        apply = partial(peer.apply, sample.T.astype(float), ch_picks=peer.channel_picks(electrodes))
        # Its own pooling needs a FreeSurfer folder. A matrix of the same shape costs the same.
        pooled = averaging_matrix(model.cortex.regions, len(model.cortex.region_names)) @ kernel
        pairs = [
            (partial(adaptive.vertices.apply, sample), partial(apply, kernel=kernel)),
            (partial(gem.vertices.apply, sample), partial(apply, kernel=kernel)),
            (partial(sample.dot, adaptive.regions.kernel.astype(np.float32)), partial(apply, kernel=pooled)),
        ]
        rows.append([count, timed(pairs[0][1], 2 * share), *(f"{times_faster(*pair):.1f}×" for pair in pairs)])
    print_table(["One sample", "mne-rt, to vertices", "`adaptive` is faster by", "`gem`", "To 68 regions"], rows)


def lane(share: float) -> None:
    rows = []
    for count in COUNTS if share == 1 else (64,):
        (electrodes, eeg_uv), row = resting_eeg_uv(count, 16, 1000), [count]
        for sources in ("regions", "parcels", "modes"):
            settings = {"trigger.max_count": 10**6, "output.sources": sources}
            pipeline = Pipeline(electrodes, 1000, profile="closed-loop", settings=settings)
            pipeline.push(eeg_uv)
            fast = FastLane(pipeline._lanes.slow.plan)

            def step(fast: FastLane = fast, eeg_uv: np.ndarray = eeg_uv) -> None:
                at = fast.samples % len(eeg_uv)
                fast.process(eeg_uv[at : at + 1], np.array([fast.samples / 1000]))
                if not fast.room:
                    fast.update(ParameterUpdate(fast.hand_over().number + 4, None))

            row.append(timed(step, 3 * share))
        rows.append(row)
    print_table(["Fast lane, one sample", "Clean, 68 regions, phase trigger", "And parcels", "And modes"], rows)


def main() -> None:
    parts = {"inverse": inverse, "mne-rt": mne_rt, "lane": lane} | live.PARTS | files.PARTS
    parts["display"] = lambda share: display.main(40 * share)
    parser = command_line(__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="the default is all of them")
    parser.add_argument("--quick", action="store_true", help="a tenth as long: shows that it runs, and no more")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}; choose from {', '.join(parts)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # On every side.
    print("Times are in ms: the median, p99, and the worst second's p99.")
    with threadpool_limits(1):
        for part in arguments.parts or parts:
            parts[part](0.1 if arguments.quick else 1)


if __name__ == "__main__":
    main()
