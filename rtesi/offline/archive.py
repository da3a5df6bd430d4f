"""Many recordings: finding them in folders, and running them here or on a Dask cluster."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from glob import escape
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from rtesi.config.settings import Settings
from rtesi.core.errors import InputError
from rtesi.inputs.formats.own import manifest_for
from rtesi.inputs.recordings import SUFFIXES, open_recording, suffix_of
from rtesi.offline.analyze import analyze
from rtesi.offline.ledger import Job

_NOT_RECORDINGS = ("derivatives", "sourcedata", "code", "stimuli")  # BIDS keeps other things in these.
_MNE_OTHERS = ("ave", "cov", "trans", "fwd", "inv", "epo", "src", "bem", "sol", "eve", "proj", "ica")


def find_recordings(paths: Sequence[Path], out: Path, settings: Settings) -> list[Path]:
    """Files as they are given, and whatever is a recording in each folder or BIDS tree."""
    found: list[Path] = []
    for path in paths:
        inside = list(_walk(path, out.resolve(), settings)) if path.is_dir() else [path]
        if not inside:
            raise InputError(f"There is no recording in {path}. rtesi reads {', '.join(SUFFIXES)}.")
        found += inside
    return found


def _walk(folder: Path, out: Path, settings: Settings) -> Iterator[Path]:
    if folder.suffix == ".mff" or manifest_for(folder):
        yield folder
        return
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path.name in _NOT_RECORDINGS or path.resolve() == out:
            continue
        if path.is_dir():
            yield from () if path.is_symlink() else _walk(path, out, settings)
        elif _is_recording(path, settings):
            yield path


def _is_recording(path: Path, settings: Settings) -> bool:
    suffix = suffix_of(path)
    if suffix in (".csv", ".tsv", ".txt"):  # Most such files are notes and lists, so only their content can tell.
        try:
            recording = open_recording(path, settings.input)
        except InputError:
            return False
        return len(recording.source.labels) >= 8
    if suffix == ".fif":
        return not path.name.partition(".fif")[0].replace("_", "-").endswith(tuple(f"-{kind}" for kind in _MNE_OTHERS))
    return suffix in SUFFIXES and not (suffix == ".eeg" and path.with_suffix(".vhdr").exists())


def run_jobs(
    jobs: Sequence[Job], processes: int, scheduler: str | None, advance: Callable[[float], None]
) -> Iterator[tuple[Job, str]]:
    """Each job as it ends, with why it failed if it did. One that fails stops no other."""
    try:
        if scheduler:
            yield from _on_dask(jobs, scheduler, advance)
        elif processes > 1 and len(jobs) > 1:
            with ProcessPoolExecutor(min(processes, len(jobs)), get_context("spawn")) as pool:
                try:
                    futures = {pool.submit(analyze, job): job for job in jobs}
                    yield from _collect(futures, as_completed(futures), advance)
                finally:
                    pool.shutdown(cancel_futures=True)
        else:
            yield from ((job, analyze(job, advance)) for job in jobs)
    finally:
        for job in jobs:  # What a killed worker left.
            for partial in job.folder.parent.glob(f".{escape(job.folder.name)}.*.partial"):
                shutil.rmtree(partial, ignore_errors=True)


def _collect(
    futures: dict[Any, Job], finished: Iterator[Any], advance: Callable[[float], None]
) -> Iterator[tuple[Job, str]]:
    for future in finished:
        advance(1)
        try:
            yield futures[future], future.result()
        except Exception as error:
            yield futures[future], f"Its worker failed ({error!r}). Run the same command again to retry."


def _on_dask(jobs: Sequence[Job], scheduler: str, advance: Callable[[float], None]) -> Iterator[tuple[Job, str]]:
    try:
        import distributed
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install rtesi with its extra: pip install '.[cluster]'.") from error
    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`.") from error
    with client:
        futures = {client.submit(analyze_once, job, pure=False): job for job in jobs}
        yield from _collect(futures, distributed.as_completed(futures), advance)


def analyze_once(job: Job) -> str:
    """Dask repeats a task whose worker died, even if that was after it had finished."""
    return "" if job.is_done else analyze(job)
