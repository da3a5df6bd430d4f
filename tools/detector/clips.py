"""Training clips: real EEG cut, mixed and varied, so that neither a seam nor a data set gives the answer away."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from rtesi.core.geometry import rotated
from rtesi.sensors.space import average_reference
from rtesi.tracking.detection.derivations import SITES, interpolation, standard_sites_mm
from tools.detector import synthetic
from tools.detector.corpus import RATE_HZ, Case
from tools.detector.synthetic import between

UNSURE = -1
_UNSEEN_S = 4.0  # After an onset. These windows span the seam, and the scalp often shows nothing yet.
_AFTER_S, _FADING_S = 12, 3  # Of background after a seizure, and of that, what its windows still reach into.


@dataclass
class Clip:
    eeg: np.ndarray  # (samples, sites)
    labels: np.ndarray  # For a window that ends at each sample: 1 in a seizure, 0 outside, or UNSURE.
    kind: str = ""


def _rms(eeg: np.ndarray) -> float:
    return float(np.median(np.abs((eeg - eeg.mean(axis=1, keepdims=True))[::7]))) * 1.48 + 1e-3


def _labels(count: int, onset: int, unseen_s: float = _UNSEEN_S) -> np.ndarray:
    labels = np.zeros(count, np.int8)
    labels[onset:] = UNSURE
    labels[onset + round(unseen_s * RATE_HZ) :] = 1
    return labels


def _joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    fade = np.linspace(0, 1, RATE_HZ // 2, dtype=np.float32)[:, None]
    return np.concatenate(
        [first[: -len(fade)], first[-len(fade) :] * (1 - fade) + second[: len(fade)] * fade, second[len(fade) :]]
    )


def _followed_by(clip: Clip, background: np.ndarray) -> Clip:
    """So that the scorer learns to let go when a discharge stops."""
    eeg = _joined(clip.eeg, background)
    labels = np.concatenate([clip.labels, np.zeros(len(eeg) - len(clip.eeg), np.int8)])
    labels[len(clip.eeg) : len(clip.eeg) + _FADING_S * RATE_HZ] = UNSURE
    return Clip(eeg, labels, clip.kind)


def _turning(radians: np.ndarray) -> np.ndarray:
    """(sites, sites): what the cap would see if it were turned on the head, about these three axes."""
    sites_mm = standard_sites_mm()
    centre_mm = np.linalg.lstsq(np.c_[2 * sites_mm, np.ones(len(SITES))], np.sum(sites_mm**2, axis=1))[0][:3]
    turned_mm = rotated(sites_mm - centre_mm, radians) + centre_mm
    return interpolation(sites_mm, average_reference(len(SITES)).basis, turned_mm)


def _tilted(eeg: np.ndarray, log_gains: np.ndarray) -> np.ndarray:
    """As another skull or amplifier would pass it, with these gains at 1, 4, 13 and 40 Hz."""
    log_hz = np.log(fft.rfftfreq(size := fft.next_fast_len(len(eeg), real=True), 1 / RATE_HZ) + 1e-3)
    gains = np.exp(np.interp(log_hz, np.log([1, 4, 13, 40]), log_gains))
    return fft.irfft(fft.rfft(eeg, size, axis=0) * gains[:, None], size, axis=0)[: len(eeg)]


class ClipMaker:
    """From the people of one fold alone, so that no other fold's EEG gets into its clips."""

    def __init__(self, recordings: dict[Case, np.ndarray], seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._quiet: dict[str, list[np.ndarray]] = {}
        self._seizures: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
        for case, eeg in recordings.items():
            if case.seizures_s:
                onset = round(case.seizures_s[0][0] * RATE_HZ)
                self._seizures.setdefault(case.person, []).append((eeg[:onset], eeg[onset:]))
            elif case.group != "icu" or case.label != "seizure":
                self._quiet.setdefault(case.person, []).append(eeg)
        self._quiet = self._quiet or {person: [before for before, _ in own] for person, own in self._seizures.items()}

    def clips(self, rounds: int) -> list[Clip]:
        clips = []
        for _ in range(rounds):
            for person, recordings in self._quiet.items():
                # Patients' own quiet EEG is scarce, and is what most resembles their seizures.
                share = sum(map(len, recordings)) / RATE_HZ / 100 * (2.5 if person in self._seizures else 1)
                clips += [self._quiet_clip(person) for _ in range(int(share + self._random.random()))]
            for person, seizures in self._seizures.items():
                clips += [
                    self._seizure_clip(person, *seizure)
                    for seizure in seizures
                    for _ in range(max(2, min(4, 11 // len(seizures))))
                ]
                clips += [self._late_clip(seizure) for _, seizure in 2 * seizures if len(seizure) > 30 * RATE_HZ]
            clips += [self._added_clip(index % 2 == 0) for index in range(80)]
        return [self._varied(clip) for clip in clips]

    def _stretch(self, duration_s: float, person: str | None = None) -> np.ndarray:
        recordings = self._quiet[person or self._random.choice(list(self._quiet))]
        eeg, count = recordings[self._random.integers(len(recordings))], round(duration_s * RATE_HZ)
        start = self._random.integers(max(1, len(eeg) - count))
        return eeg[start : start + count]

    def _quiet_clip(self, person: str) -> Clip:
        random = self._random
        eeg = self._stretch(random.uniform(45, 130), person)
        if random.random() < 0.15:  # A seam, after which the same person's background is louder or softer for good.
            before = self._stretch(random.uniform(15, 50), person) * between(random, 0.45, 1.5)
            eeg = _joined(before, eeg[: 40 * RATE_HZ])
        return Clip(eeg, np.zeros(len(eeg), np.int8), "quiet")

    def _seizure_clip(self, person: str, before: np.ndarray, seizure: np.ndarray) -> Clip:
        if person in self._quiet and self._random.random() < 0.6:
            before = self._stretch(between(self._random, 15, 110), person)
        seizure = seizure[: 40 * RATE_HZ]
        if _rms(seizure) > 1.5 * _rms(before) and self._random.random() < 0.3:  # As a deeper source would show.
            seizure = self._random.uniform(0.4, 0.7) * seizure + 0.8 * np.resize(before[::-1], seizure.shape)
        eeg = _joined(before, seizure)
        clip = Clip(eeg, _labels(len(eeg), len(before) - RATE_HZ // 2), "seizure")
        return _followed_by(clip, before[: _AFTER_S * RATE_HZ]) if self._random.random() < 0.2 else clip

    def _late_clip(self, seizure: np.ndarray) -> Clip:
        start = self._random.integers(6 * RATE_HZ, len(seizure) - 22 * RATE_HZ)
        eeg = seizure[start : start + 35 * RATE_HZ]
        return Clip(eeg, np.ones(len(eeg), np.int8), "late")

    def _added_clip(self, is_seizure: bool) -> Clip:
        random = self._random
        eeg = self._stretch(between(random, 36, 85)).copy()
        if random.random() < 0.25:
            eeg = 12 * synthetic.background(random, len(eeg))
        onset = 0 if random.random() < 0.2 else len(eeg) - round(random.uniform(14, 24) * RATE_HZ)
        eeg = eeg[: onset + 28 * RATE_HZ]
        other = synthetic.arousal if random.random() < 0.12 else synthetic.look_alike
        added, sizes = (synthetic.seizure if is_seizure else other)(random, len(eeg) - onset)
        after = eeg[onset:][::-1][: _AFTER_S * RATE_HZ].copy()
        if random.random() < 0.25:  # Seizures may begin by flattening the background, and so does waking.
            eeg[onset:] *= np.maximum(1 - np.arange(len(added)) / RATE_HZ, random.uniform(0.3, 0.7))[:, None]
        eeg[onset:] += added * _rms(eeg[onset:]) * between(random, *sizes)
        clip = Clip(eeg, _labels(len(eeg), onset if is_seizure else len(eeg), 4.5), "synthetic")
        return _followed_by(clip, after) if is_seizure and random.random() < 0.35 else clip

    def _varied(self, clip: Clip) -> Clip:
        random, eeg = self._random, clip.eeg
        if random.random() < 0.4:  # Another person's background, amplifier and artifacts.
            other = np.resize(self._stretch(len(eeg) / RATE_HZ), eeg.shape)
            eeg = eeg + other * (_rms(eeg[: 15 * RATE_HZ]) / _rms(other) * random.uniform(0.2, 0.7))
        if clip.labels.any() and random.random() < 0.3:
            tension = (clip.labels != 0)[:, None] * _rms(eeg[: 15 * RATE_HZ]) * between(random, 0.3, 2.5)
            eeg = eeg + synthetic.muscle(random, len(eeg)) * tension
        if random.random() < 0.25:  # Fewer electrodes.
            kept, sites_mm = random.choice(len(SITES), random.integers(9, 19), replace=False), standard_sites_mm()
            eeg = eeg[:, kept] @ interpolation(sites_mm[kept], average_reference(len(kept)).basis, sites_mm)
        if random.random() < 0.25 and clip.kind != "synthetic":
            eeg = eeg @ _turning(random.normal(0, [0.3, 0.2, 0.3]))
        if random.random() < 0.25:
            eeg = _tilted(eeg, random.normal(0, 0.2, 4))
        widest = 0.2 if clip.kind in ("seizure", "late") else 0.1 * (clip.kind == "quiet")
        count = 64 * round(len(eeg) * np.exp(random.uniform(-widest, widest)) / 64)
        labels = clip.labels[np.arange(count) * len(eeg) // count]
        eeg = signal.resample(eeg.astype(np.float32), count) * between(random, 0.4, 2.0)
        return Clip(eeg.astype(np.float32), labels, clip.kind)
