"""The labelled recordings, whose they are, and their EEG as the detector would get it."""

import csv
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy import signal

from rtesi.cleaning.cleaner import Cleaner
from rtesi.cleaning.filters import Decimator
from rtesi.config.profiles import load_settings
from rtesi.config.setup import Setup
from rtesi.core.history import History
from rtesi.inputs.matching import set_up
from rtesi.inputs.recordings import open_recording
from rtesi.pipeline.preprocessor import Preprocessor
from rtesi.tracking.detection.derivations import Sites
from rtesi.tracking.tracker import RunContext
from tools.common import DATA

RATE_HZ = 128
FOLDS = 6
HEALTHY = ("awake", "quiet", "rest", "sleep")
_OPENBCI = {"input.channels": ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]}


@dataclass(frozen=True)
class Case:
    path: Path
    person: str
    seizure_s: tuple[float, float] | None = None
    label: str = ""  # A seizure's side, or an intensive-care clip's class.

    @property
    def group(self) -> str:
        return self.path.parent.name

    @property
    def settings(self) -> dict:
        return _OPENBCI if self.path.name.startswith("openbci") else {}


def _rows(group: str) -> list[dict[str, str]]:
    return list(csv.DictReader((DATA / group / "truth.csv").read_text().splitlines()))


def all_cases() -> list[Case]:
    cases = []
    for row in _rows("siena"):
        span_s = (float(row["onset_s"]), float(row["duration_s"])) if row["onset_s"] else None
        cases.append(Case(DATA / "siena" / row["file"], row["file"][:4], span_s, row["side"]))
    for row in _rows("chbmit"):
        span_s = (float(row["onset_s"]), float(row["end_s"])) if row["onset_s"] else None
        cases.append(Case(DATA / "chbmit" / row["file"], row["patient"].replace("chb21", "chb01"), span_s))
    cases += [Case(DATA / "icu" / row["file"], row["file"], label=row["class"]) for row in _rows("icu")]
    for group in HEALTHY:
        paths = sorted(path for path in (DATA / group).iterdir() if path.suffix in (".edf", ".txt"))
        cases += [Case(path, "S003" if path.name.startswith("eyes_") else path.stem) for path in paths]
    return cases


def folds_of(cases: list[Case]) -> dict[str, int]:
    """Each person's fold. People are dealt out in turn, so that every fold has some of each data set."""
    return {person: index % FOLDS for index, person in enumerate(dict.fromkeys(case.person for case in cases))}


def read(case: Case) -> tuple[Setup, np.ndarray]:
    """The recording's set-up, and all its columns as they are stored."""
    settings = load_settings("replay", case.settings | {"network.enabled": False})
    recording = open_recording(case.path, settings.input)
    return set_up(recording.source, settings), np.concatenate([chunk.samples for chunk in recording.chunks()])


def sites_uv(case: Case) -> np.ndarray:
    """(samples, sites) at RATE_HZ, after the live filters and with the electrodes that the live run would keep."""
    setup, samples = read(case)
    raw = samples[:, setup.channels.columns].astype(np.float32)
    decimator = Decimator(setup.source.rate_hz, raw.shape[1])
    history, sites = History(decimator.rate_hz, raw.shape[1], decimator.factor), Sites(setup.model)
    preprocessor = Preprocessor(RunContext(setup, live=False), history)
    clean = Cleaner(preprocessor.sections, raw.shape[1]).process(raw).astype(np.float32)
    list(preprocessor.check_unit(clean[: round(2 * setup.source.rate_hz)]))
    size, blocks, matrices = decimator.factor * history.samples_in(0.1), [], []
    for at in range(0, len(raw) - size + 1, size):
        blocks.append(decimator.process(clean[at : at + size]))
        history.load(raw[at : at + size], blocks[-1])
        history.load_times((at + np.arange(0, size, decimator.factor)) / setup.source.rate_hz)
        history.advance(len(blocks[-1]))
        list(preprocessor.update(False))
        referencing = preprocessor.referencing
        matrices.append(referencing.to_electrodes @ sites.from_electrodes(referencing.sensors))
    # Live, a window is referenced anew once an electrode in it is found bad, which takes about a second.
    eeg = np.concatenate([block @ matrices[min(i + 10, len(blocks) - 1)] for i, block in enumerate(blocks)])
    ratio = Fraction(RATE_HZ / decimator.rate_hz).limit_denominator(250)
    return signal.resample_poly(eeg, ratio.numerator, ratio.denominator).astype(np.float32)
