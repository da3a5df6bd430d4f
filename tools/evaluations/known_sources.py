"""Spikes and seizures with a known place: simulated in a foreign head, and added to real background EEG."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

from rtesi.anatomy.template import template_model
from rtesi.core.arrays import Floats
from rtesi.core.covariance import covariance_of, shrunk
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.foreign import foreign_head, uneven_patch, unevenness
from rtesi.simulation.head import TrueHead, cap
from rtesi.simulation.noise import at_snr, blinks, muscle
from rtesi.simulation.sources import peaking_at, region_centre, seizure, spike_train
from tools.common import DATA, MAIN_LOBES

_SPIKES_PER_CAP = 4
ONSET_S = 24.0
REGIONS = {
    "frontal": ("superiorfrontal", "rostralmiddlefrontal", "caudalmiddlefrontal", "precentral", "parstriangularis"),
    "temporal": ("middletemporal", "superiortemporal", "inferiortemporal", "middletemporal", "bankssts"),
    "parietal": ("superiorparietal", "inferiorparietal", "supramarginal", "postcentral", "superiorparietal"),
    "occipital": ("lateraloccipital", "lateraloccipital", "cuneus", "lateraloccipital", "lingual"),
}
ORIGINS = [f"{side}.{REGIONS[lobe][turn]}" for turn in range(5) for side in ("lh", "rh") for lobe in MAIN_LOBES]


@dataclass(frozen=True)
class Split:
    """Constants are chosen on TUNING. Every figure in the docs is from REPORTED."""

    skulls_s_m: tuple[float, ...]
    half: int  # Which of the background recordings, and which random numbers.
    shell_vertices: int | None = None


TUNING, REPORTED = Split((0.01,), 0), Split((0.005, 0.02), 1)
QUICK = Split((0.015,), 1, shell_vertices=600)  # For the tests: a coarse skull, which is solved in seconds.


@dataclass(frozen=True, eq=False)
class Spike:
    centre: int
    eeg_v: Floats  # The 50 ms around its peak.
    noise: Floats  # The covariance of 20 s of its background.


def worn_head(split: Split, index: int, electrodes: tuple[str, ...], random: np.random.Generator) -> TrueHead:
    skull_s_m = split.skulls_s_m[index % len(split.skulls_s_m)]
    return foreign_head(DATA / "subjects" / "sample_ecog", skull_s_m, split.shell_vertices).wearing(electrodes, random)


def random_centre(head: TrueHead, lobe: str, random: np.random.Generator) -> int:
    """Anywhere in the lobe, its medial and basal faces included."""
    cortex = head.cortex
    return int(
        random.choice(np.flatnonzero(cortex.is_cortex & (np.array(cortex.region_lobes)[cortex.regions] == lobe)))
    )


def real_background(split: Split, index: int, count: int) -> tuple[Floats, float]:
    """Real EEG with its artifacts, on `cap(count)`, and its rate."""
    if count == 19:
        people = sorted((DATA / "awake").glob("*.edf"))[split.half :: 2]
        return on_cap(people[index % len(people)], cap(count))
    return on_cap(DATA / "rest" / ("eyes_open.edf", "eyes_closed.edf")[split.half], cap(count))


@cache
def on_cap(path: Path, wanted: tuple[str, ...]) -> tuple[Floats, float]:
    """Electrodes that were not recorded are interpolated, and given noise of their own."""
    eeg, rate_hz, recorded = read_eeg(path)
    eeg = signal.sosfiltfilt(signal.butter(2, 1, "highpass", fs=rate_hz, output="sos"), eeg, axis=0)
    if missing := [name for name in wanted if name not in recorded]:
        fields = template_model([*recorded, *missing]).parcel_fields.astype(float)
        fields -= fields[: len(recorded)].mean(axis=0)
        gram = fields @ fields[: len(recorded)].T
        own = gram[: len(recorded)] + 0.03 * gram.diagonal().mean() * np.eye(len(recorded))
        guessed = eeg @ np.linalg.solve(own, gram[len(recorded) :].T)
        guessed += np.random.default_rng(0).normal(scale=0.2 * np.median(eeg.std(axis=0)), size=guessed.shape)
        eeg, recorded = np.hstack([eeg, guessed]), (*recorded, *missing)
    eeg = eeg[:, [recorded.index(name) for name in wanted]]
    return eeg - eeg.mean(axis=1, keepdims=True), rate_hz


def spikes(split: Split, count: int, electrodes: int) -> Iterator[Spike]:
    """From uneven patches of 10 to 25 mm radius in all four lobes, 5 to 20 dB above the background at their peak."""
    random = np.random.default_rng([split.half, electrodes])
    for index in range(count):
        if index % _SPIKES_PER_CAP == 0:
            head = worn_head(split, index // _SPIKES_PER_CAP, cap(electrodes), random)
        centre = random_centre(head, MAIN_LOBES[index % 4], random)
        field = head.fields(uneven_patch(head, centre, random.uniform(10, 25), random))
        eeg, rate_hz = real_background(split, index, electrodes)
        start = random.integers(len(eeg) - round(21 * rate_hz))
        background = at_snr(field, eeg[start : start + round(21 * rate_hz)], random.uniform(5, 20))
        shape = spike_train(np.arange(-0.025, 0.025, 1 / rate_hz), np.zeros(1))
        noise = shrunk(covariance_of(background[round(rate_hz) :]), 800)
        yield Spike(centre, np.outer(shape, field) + background[: len(shape)], noise)


@dataclass(frozen=True, eq=False)
class Ictal:
    head: TrueHead
    centre: int
    eeg_v: Floats
    rate_hz: float
    joins_s: Floats  # When each vertex is recruited, or inf.
    frequencies_hz: tuple[float, float]  # At its start and its end.


def ictal(
    split: Split,
    index: int,
    electrodes: int,
    *,
    anywhere: bool = False,
    front_mm_s: float = 0.5,
    duration_s: float = 20.0,
    growth: float = 2.0,
    swamped_after_s: float | None = None,
) -> Ictal:
    """A seizure from ONSET_S, whose first seconds peak at 4 to 8 times the RMS of the real EEG that it is added to.

    It starts in the middle of one of ORIGINS, or `anywhere` in a lobe. Muscle and blinks may swamp it later on.
    """
    random = np.random.default_rng([split.half, electrodes, index, anywhere])
    head = worn_head(split, index // 4, cap(electrodes), random)
    centre = (
        random_centre(head, MAIN_LOBES[index % 4], random)
        if anywhere
        else region_centre(head.cortex, ORIGINS[index % len(ORIGINS)])
    )
    background, rate_hz = real_background(split, index, electrodes)
    times_s = np.arange(round((ONSET_S + duration_s) * rate_hz)) / rate_hz
    eeg = background[(random.integers(len(background)) + np.arange(len(times_s))) % len(background)]
    rms_v, start_hz = np.median(eeg.std(axis=0)), random.uniform(5, 8)
    discharge, joins_s = seizure(
        head,
        times_s,
        centre,
        (ONSET_S, ONSET_S + duration_s),
        front_mm_s,
        random.uniform(15, 25),
        (start_hz, start_hz - 2),
        wave_m_s=random.choice([1.0, np.inf]),
        growth=growth,
        unevenness=unevenness(head, random),
    )
    eeg = eeg + discharge * random.uniform(4, 8) * rms_v / np.abs(discharge[times_s < ONSET_S + 4]).max()
    if swamped_after_s is not None:
        blink = np.outer(blinks(times_s, random), template_model(head.electrodes).eye_fields[:, 0])
        artifacts = 6 * muscle(head.electrodes, len(times_s), rate_hz, random) + 15 * blink
        eeg += rms_v * artifacts * (times_s - ONSET_S - swamped_after_s).clip(0, 1)[:, None]
    return Ictal(head, centre, eeg - eeg.mean(axis=1, keepdims=True), rate_hz, joins_s, (start_hz, start_hz - 2))


def generalized(split: Split, index: int, electrodes: int) -> tuple[Floats, float]:
    """Spike-and-wave at 3 Hz from ONSET_S, over both frontal lobes, uneven and a few milliseconds apart."""
    random = np.random.default_rng([split.half, electrodes, index, 2])
    head = worn_head(split, index, cap(electrodes), random)
    background, rate_hz = real_background(split, index, electrodes)
    times_s = np.arange(round((ONSET_S + 16) * rate_hz)) / rate_hz
    region, radius_mm = REGIONS["frontal"][index % 3], random.uniform(40, 90)
    discharge = sum(
        np.outer(
            spike_train(times_s, np.arange(ONSET_S, times_s[-1], 1 / 3) + random.normal(0, 0.005)),
            head.fields(uneven_patch(head, region_centre(head.cortex, f"{side}.{region}"), radius_mm, random)),
        )
        for side in ("lh", "rh")
    )
    eeg = background[: len(times_s)]
    return eeg + peaking_at(discharge, 20 * np.median(eeg.std(axis=0))), rate_hz
