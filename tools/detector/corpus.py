"""The labelled recordings, whose they are, and their EEG as the detector would get it."""

import csv
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy import signal

from rtesi.cleaning.cleaner import Cleaner
from rtesi.cleaning.filters import Decimator
from rtesi.config.profiles import load_settings
from rtesi.config.setup import Setup
from rtesi.core.errors import InputError
from rtesi.core.history import History
from rtesi.core.signals import Chunk
from rtesi.inputs.bids import marked_seizures
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.matching import set_up
from rtesi.inputs.recordings import open_recording
from rtesi.pipeline.preprocessor import Preprocessor
from rtesi.tracking.detection.derivations import Sites
from rtesi.tracking.tracker import RunContext
from tools.common import DATA

RATE_HZ = 128
FOLDS = 6
HEALTHY = ("awake", "quiet", "rest", "sleep")
_LEAD_S, _LONGEST_S, _QUIET_S, _LEAST_S = (
    60.0,
    75.0,
    150.0,
    25.0,
)  # Before a seizure, of it, of a quiet piece, of either.
_CLEAR_S = 30.0  # From a seizure's marks to what counts as quiet.
_MOST_PIECES = 8  # Of each kind.
_OPENBCI = {"input.channels": ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]}


@dataclass(frozen=True)
class Case:
    path: Path
    person: str
    seizures_s: tuple[tuple[float, float], ...] = ()  # From the start of the span.
    label: str = ""  # A seizure's side, or an intensive-care clip's class.
    tree: str = ""  # The name of the BIDS tree that it is in.
    span_s: tuple[float, float] | None = None  # If only this part of the file is meant.

    @property
    def group(self) -> str:
        return self.tree or self.path.parent.name

    @property
    def settings(self) -> dict:
        return _OPENBCI if self.path.name.startswith("openbci") else {}


def _rows(folder: Path) -> list[dict[str, str]]:
    return list(csv.DictReader((folder / "truth.csv").read_text().splitlines()))


def _public_cases(data: Path) -> list[Case]:
    cases = []
    for row in _rows(data / "siena"):
        spans_s = ((float(row["onset_s"]), float(row["duration_s"])),) if row["onset_s"] else ()
        cases.append(Case(data / "siena" / row["file"], row["file"][:4], spans_s, row["side"]))
    for row in _rows(data / "chbmit"):
        spans_s = ((float(row["onset_s"]), float(row["end_s"])),) if row["onset_s"] else ()
        cases.append(Case(data / "chbmit" / row["file"], row["patient"].replace("chb21", "chb01"), spans_s))
    cases += [Case(data / "icu" / row["file"], row["file"], label=row["class"]) for row in _rows(data / "icu")]
    for group in HEALTHY:
        paths = sorted(path for path in (data / group).iterdir() if path.suffix in (".edf", ".txt"))
        cases += [Case(path, "S003" if path.name.startswith("eyes_") else path.stem) for path in paths]
    return cases


def _bids_cases(tree: Path) -> list[Case]:
    """One recording that cannot be used must not cost the hours that the others take."""
    cases, name = [], tree.resolve().name
    for path in sorted(
        path for suffix in ("edf", "bdf", "vhdr", "set") for path in tree.glob(f"sub-*/**/*_eeg.{suffix}")
    ):
        case = Case(path, f"{name}/{path.relative_to(tree).parts[0]}", tree=name)
        try:
            cases.append(replace(case, seizures_s=tuple(marked_seizures(path, opened(case)[1].duration_s))))
        except InputError as error:
            print(f"Passed over: {error}", file=sys.stderr)
    if not cases:
        raise InputError(f"{tree} has no usable sub-*/.../*_eeg.edf. Give the root of a SzCORE BIDS tree.")
    return cases


def all_cases(folders: Sequence[Path] = (DATA,)) -> list[Case]:
    """Each folder is a BIDS tree, or the project's public recordings."""
    readers = [_public_cases if (folder / "siena" / "truth.csv").exists() else _bids_cases for folder in folders]
    return [case for reader, folder in zip(readers, folders, strict=True) for case in reader(folder)]


def folds_of(cases: list[Case]) -> dict[str, int]:
    """Each person's fold. People are dealt out in turn, so that every fold has some of each data set."""
    return {person: index % FOLDS for index, person in enumerate(dict.fromkeys(case.person for case in cases))}


def excerpts(cases: list[Case]) -> list[Case]:
    """What is fitted on, each with one seizure or none. Long recordings give so many a person, from all over them."""
    pieces: dict[tuple[str, bool], list[Case]] = {}
    for case in (case for case in cases if case.tree):
        ends_s = [-_CLEAR_S, *(end_s for _, end_s in case.seizures_s)]
        for free_s, (onset_s, end_s) in zip(ends_s, [*case.seizures_s, (opened(case)[1].duration_s, 0)], strict=True):
            free_s += _CLEAR_S
            if (start_s := max(free_s, onset_s - _LEAD_S)) <= onset_s - _LEAST_S and end_s - onset_s >= 5:
                span_s = start_s, min(end_s, onset_s + _LONGEST_S)
                piece = replace(case, span_s=span_s, seizures_s=((onset_s - start_s, span_s[1] - start_s),))
                pieces.setdefault((case.person, True), []).append(piece)
            until_s = onset_s - _CLEAR_S * (end_s > 0)
            for start_s in np.arange(free_s, until_s - _LEAST_S, _QUIET_S).tolist():
                piece = replace(case, span_s=(start_s, min(start_s + _QUIET_S, until_s)), seizures_s=())
                pieces.setdefault((case.person, False), []).append(piece)
    chosen = [piece for own in pieces.values() for piece in own[:: -(-len(own) // _MOST_PIECES)]]
    return [case for case in cases if not case.tree] + chosen


def opened(case: Case, overrides: dict | None = None) -> tuple[Setup, Recording]:
    settings = load_settings("replay", case.settings | {"network.enabled": False} | (overrides or {}))
    recording = open_recording(case.path, settings.input)
    return set_up(recording.source, settings), recording


def chunks_of(case: Case, recording: Recording) -> Iterable[Chunk]:
    return [recording.read(*case.span_s)] if case.span_s else recording.chunks()


def read(case: Case) -> tuple[Setup, np.ndarray]:
    """The recording's set-up, and all its columns as they are stored."""
    setup, recording = opened(case)
    return setup, np.concatenate([chunk.samples for chunk in chunks_of(case, recording)])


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
        list(preprocessor.update(False, None))
        referencing = preprocessor.referencing
        matrices.append(referencing.to_electrodes @ sites.from_electrodes(referencing.sensors))
    # Live, a window is referenced anew once an electrode in it is found bad, which takes about a second.
    eeg = np.concatenate([block @ matrices[min(i + 10, len(blocks) - 1)] for i, block in enumerate(blocks)])
    ratio = Fraction(RATE_HZ / decimator.rate_hz).limit_denominator(250)
    return signal.resample_poly(eeg, ratio.numerator, ratio.denominator).astype(np.float32)
