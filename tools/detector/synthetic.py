"""Discharges and look-alikes to add to real EEG, for kinds that the recordings have too few of.

Each gives (samples, sites), to be scaled by the caller, with how large it may be against the background's RMS.
"""

from functools import cache

import numpy as np
from scipy import ndimage, signal

from rtesi.anatomy.template import template_model
from rtesi.inverse.patches import patch_fields
from rtesi.tracking.detection.derivations import SITES, standard_sites_mm
from rtesi.tracking.detection.measures import EYE_FIELDS
from tools.detector.corpus import RATE_HZ

_MIRRORED = [*range(8, 16), *range(8), 16, 17, 18]
_ALPHA = (
    "lateraloccipital",
    "cuneus",
    "precuneus",
    "superiorparietal",
    "inferiorparietal",
    "postcentral",
    "precentral",
)
_FRONTAL_POLE = ("frontalpole", "lateralorbitofrontal", "parsorbitalis", "medialorbitofrontal")
_VERTEX = ("superiorfrontal", "paracentral", "caudalmiddlefrontal", "precentral")


@cache
def _patches() -> tuple[np.ndarray, np.ndarray]:
    model = template_model(SITES)
    fields = patch_fields(model, (15.0, 22.0, 32.0), model.cortex.parcel_centres).transpose(0, 2, 1)
    regions = [model.cortex.region_names[region][3:] for region in model.cortex.parcel_regions]
    return fields.reshape(-1, len(SITES)) - fields.reshape(-1, len(SITES)).mean(axis=1, keepdims=True), np.tile(
        regions, 3
    )


def field(random, regions=(), both_sides=False) -> np.ndarray:
    """Of a patch that is strong enough to be seen, peaking at 1."""
    fields, names = _patches()
    odds = np.sum(fields.astype(float) ** 2, axis=1) * (np.isin(names, regions) if regions else 1)
    chosen = fields[random.choice(len(fields), p=odds / odds.sum())]
    chosen = chosen + both_sides * random.uniform(0.7, 1) * chosen[_MIRRORED]
    return chosen / np.abs(chosen).max()


def between(random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def wander(random, count: int, over_s: float) -> np.ndarray:
    """Smooth noise of unit variance."""
    knots = random.normal(size=int(count / RATE_HZ / over_s) + 4)
    return ndimage.map_coordinates(knots, [np.arange(count) / RATE_HZ / over_s + 1], order=3)


def coloured(random, count: int, columns: int, corner_hz: float, slope: float) -> np.ndarray:
    frequencies = np.fft.rfftfreq(count, 1 / RATE_HZ)[:, None]
    gains = np.maximum(frequencies, corner_hz) ** -slope * frequencies**2 / np.sqrt(1 + frequencies**4)
    noise = np.fft.irfft(np.fft.rfft(random.normal(size=(count, columns)), axis=0) * gains, count, axis=0)
    return noise / noise.std()


def _cycles(random, frequencies_hz: np.ndarray, jitter: float) -> np.ndarray:
    return np.cumsum(frequencies_hz * (1 + jitter * wander(random, len(frequencies_hz), 0.5))) / RATE_HZ


def _sharp_waves(random, cycles: np.ndarray, frequency_hz: float) -> np.ndarray:
    """A spike in each cycle, with a slow wave after it."""
    since_s, width_s = (cycles % 1 - 0.2) / frequency_hz, random.uniform(0.012, 0.035)
    slow_s = min(0.25 / frequency_hz, 0.12)
    wave = np.exp(-((since_s / width_s) ** 2)) - 0.5 * np.exp(-((since_s / width_s - 2) ** 2))
    wave += random.uniform(0.3, 1) * np.exp(-((since_s / slow_s - 1.6) ** 2))
    return (wave.mean() - wave) / np.abs(wave).max()


def background(random, count: int) -> np.ndarray:
    mixing = np.array([field(random) for _ in range(60)])
    eeg = coloured(random, count, 60, 2, random.uniform(0.5, 1)) @ mixing
    return eeg / eeg.std() + random.normal(scale=between(random, 0.05, 0.3), size=eeg.shape)


def muscle(random, count: int) -> np.ndarray:
    rim = np.isin(SITES, ("F7", "F8", "T7", "T8", "Fp1", "Fp2")) + random.uniform(0.1, 0.6)
    effort = np.tanh(wander(random, count, between(random, 0.4, 4)) + random.uniform(0, 2)).clip(0.05)[:, None]
    return (
        coloured(random, count, len(SITES), 6, -random.uniform(0.3, 1))
        * rim
        * random.lognormal(0, 0.6, len(SITES))
        * effort
    )


def seizure(random, count: int) -> tuple[np.ndarray, tuple[float, float]]:
    kind = random.choice(
        ["theta", "delta", "fast", "beta", "spike_wave", "frontal"], p=[0.4, 0.13, 0.15, 0.12, 0.12, 0.08]
    )
    times_s, evolving_s = np.arange(count) / RATE_HZ, random.uniform(10, 35)
    start_hz, ratio, sizes = {
        "theta": (
            random.uniform(3.5, 8.5),
            random.choice([random.uniform(0.5, 1), 1, 1.3], p=[0.6, 0.25, 0.15]),
            (1.6, 10),
        ),
        "delta": (random.uniform(2.0, 3.5), random.uniform(0.75, 1.1), (5, 20)),
        "fast": (between(random, 10, 30), random.uniform(0.35, 0.62), (1.2, 6)),
        "beta": (between(random, 13, 24), random.uniform(0.75, 1.15), (1.5, 6)),
        "spike_wave": (random.uniform(2.6, 4.5), random.uniform(0.8, 1), (6, 30)),
        "frontal": (random.uniform(5, 9), random.uniform(0.35, 0.6), (3, 12)),
    }[kind]
    if kind == "theta" and start_hz > 6.5:  # Alpha's neighbours are seizures only if they slow.
        ratio = min(ratio, 5.5 / start_hz)
    frequencies_hz = start_hz * np.interp(
        times_s, [0, min(times_s[-1], evolving_s / (2 if kind == "frontal" else 1))], [1, ratio]
    )
    cycles = _cycles(random, frequencies_hz, random.choice([0, 0.03, 0.06, 0.1]))
    if kind == "spike_wave":
        wave = _sharp_waves(random, cycles, start_hz)
    else:
        overtone = random.choice([0, 0.25, 0.5]) * np.sin(4 * np.pi * cycles + random.uniform(0, 6))
        wave = np.sin(2 * np.pi * cycles) + overtone
    wave = wave * np.exp(random.choice([0, 0.2, 0.35]) * wander(random, count, 1.0))
    wave *= np.minimum(1, times_s / between(random, 0.3, 4))
    both_sides = random.random() < (0.6 if kind in ("spike_wave", "delta", "frontal") else 0.15)
    first = field(random, _FRONTAL_POLE if kind == "frontal" else (), both_sides)
    spread = np.roll(wave, random.integers(8)) * np.minimum(1, times_s / 25) * random.choice([0, 1])
    return np.outer(wave, first) + np.outer(spread, field(random)), sizes


def arousal(random, count: int) -> tuple[np.ndarray, tuple[float, float]]:
    """A child who drowses or wakes: theta all over the head, which waxes and wanes but does not evolve."""
    centre_hz, waves = random.uniform(3.5, 7.5), []
    for _ in range(random.integers(3, 7)):
        cycles = _cycles(random, np.full(count, centre_hz * random.uniform(0.9, 1.1)), random.uniform(0.05, 0.14))
        wave = np.sin(2 * np.pi * cycles) * np.exp(0.4 * wander(random, count, 0.7))
        waves.append(np.outer(wave, field(random, _VERTEX if random.random() < 0.5 else (), True)))
    lasting = np.clip(between(random, 5, 25) - np.arange(count) / RATE_HZ, 0, 1)[:, None]
    return sum(waves) / len(waves) ** 0.5 * lasting + random.uniform(0, 0.35) * muscle(random, count), (1.5, 5)


def look_alike(random, count: int) -> tuple[np.ndarray, tuple[float, float]]:
    times_s, one = np.arange(count) / RATE_HZ, np.eye(len(SITES))

    def rhythm(low_hz, high_hz, jitter=0.04):
        return _cycles(random, np.full(count, between(random, low_hz, high_hz)), jitter)

    def bursts(length_s, every_s):
        return np.sin(
            np.pi * np.minimum((times_s + every_s * 0.1 * wander(random, count, every_s)) % every_s / length_s, 1)
        )

    match random.integers(19):
        case 0 | 1 | 2:  # Alpha and mu, which a seizure's steady drift in frequency tells from them.
            cycles = rhythm(7.8, 12.5, random.choice([0, 0.02, 0.05])) + random.uniform(0, 1.5) * (
                1 - np.exp(-times_s / 4)
            )
            wave = np.sin(2 * np.pi * cycles) + random.choice([0, 0, 0.3]) * np.cos(4 * np.pi * cycles)
            wave *= np.exp(random.choice([0, 0.3, 0.5]) * wander(random, count, 0.8))
            return np.outer(wave, field(random, _ALPHA, random.random() < 0.5)), (1.5, 9)
        case 3:  # Drowsy theta, and spindles.
            cycles = rhythm(4, 7) if random.random() < 0.6 else rhythm(11, 15)
            wave = np.sin(2 * np.pi * cycles) * bursts(random.uniform(1, 4), random.uniform(7, 12)) ** 2
            return np.outer(wave, field(random, _VERTEX, True)), (2, 7)
        case 4:  # Slow-wave sleep, and slowing.
            mixing = np.array([field(random, both_sides=random.random() < 0.7) for _ in range(random.integers(2, 9))])
            return coloured(random, count, len(mixing), random.uniform(1, 3), 2.0) @ mixing / len(mixing) ** 0.5, (2, 8)
        case 5 | 17:  # Blinks, flutter and nystagmus.
            wave = np.sin(np.pi * rhythm(0.7, 6, random.choice([0, 0.1]))) ** random.choice([2, 4, 8])
            eyes = EYE_FIELDS[int(random.random() < 0.25)]
            return np.outer(wave, eyes * random.lognormal(0, 0.12, len(SITES))), (5, 35)
        case 6:  # Chewing and clenching.
            bites = (np.sin(2 * np.pi * rhythm(0.4, 2.2, random.choice([0, 0.08]))) > 0.3)[:, None]
            muscles = np.isin(SITES, ("F7", "F8", "T7", "T8")) + random.uniform(0, 0.3, len(SITES))
            return bites * (coloured(random, count, len(SITES), 10, -0.8) + random.uniform(0, 0.8)) * muscles, (2, 14)
        case 7 | 8:  # One loose electrode.
            cycles = _cycles(random, np.linspace(between(random, 1, 9), between(random, 1, 9), count), 0.03)
            wave = np.tanh(random.choice([0.3, 0.3, 10]) * np.sin(2 * np.pi * cycles))
            return np.outer(wave / wave.max(), random.choice(one)), (2, 20)
        case 9 | 11 | 12:  # Movement, which shakes each electrode by its own amount.
            shaking = np.sin(2 * np.pi * rhythm(1, 5, 0.3))[:, None] * random.random() + coloured(
                random, count, len(SITES), 2, random.uniform(0.5, 1.5)
            )
            return shaking * random.normal(size=len(SITES)) * bursts(random.uniform(1, 8), random.uniform(8, 25))[
                :, None
            ], (2, 40)
        case 10:  # Interictal spikes, and periodic discharges too slow to be a seizure.
            frequency_hz = between(random, 0.3, 1.5)
            wave = _sharp_waves(random, rhythm(frequency_hz, frequency_hz, 0.15), frequency_hz)
            return np.outer(wave, field(random, both_sides=random.random() < 0.3)), (5, 20)
        case 13 | 14 | 15:  # Waking, talking, straining.
            eyes = np.outer(np.maximum(wander(random, count, 0.25) - 1, 0), EYE_FIELDS[0]) * random.uniform(0, 3)
            return muscle(random, count) + eyes + random.uniform(0, 0.5) * background(random, count), (1, 10)
        case 16:  # The heart.
            beats = np.exp(-(((rhythm(0.8, 2.5, random.choice([0, 0.03])) % 1 - 0.5) / 0.025) ** 2))
            return np.outer(beats, standard_sites_mm() @ random.normal(size=3) / 100), (1, 6)
    # Tense muscle, and a machine's steady line.
    line = np.sin(2 * np.pi * rhythm(15, 40, 0))[:, None] * random.choice([0, 1])
    return (coloured(random, count, len(SITES), 8, -0.5) * random.random() + line) * random.lognormal(
        0, 1, len(SITES)
    ), (0.5, 3)


def returning_artifact(random):
    """One that passes for a seizure. Each call of what this returns gives it at another rate, size and field."""
    usual_hz, size, lag, kind = between(random, 2, 7), between(random, 4, 12), random.uniform(0, 6), random.integers(3)
    fields = np.array([field(random, both_sides=random.random() < 0.4), 0.7 * (kind == 2) * field(random)])

    def again(duration_s: int, rate_hz: int) -> np.ndarray:
        count = duration_s * RATE_HZ
        cycles = _cycles(random, np.full(count, usual_hz * random.uniform(0.88, 1.12)), 0.05)
        smooth = np.sin(2 * np.pi * cycles) + 0.3 * np.sin(4 * np.pi * cycles + 1)
        waves = [
            1.6 * _sharp_waves(random, cycles, usual_hz) if kind == 1 else smooth,
            np.sin(2 * np.pi * cycles + lag),
        ]
        waves = np.transpose(waves * np.exp(0.25 * wander(random, count, 1))) * size * between(random, 0.7, 1.4)
        return signal.resample(waves @ (fields * random.lognormal(0, 0.12, fields.shape)), duration_s * rate_hz)

    return again
