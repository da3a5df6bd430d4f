"""Running many recordings, here or on a Dask cluster."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from glob import escape
from typing import Any

from rtesi.core.errors import InputError
from rtesi.offline.analyze import analyze
from rtesi.offline.ledger import Job


def run_jobs(
    jobs: Sequence[Job], processes: int, scheduler: str | None, advance: Callable[[float], None]
) -> Iterator[tuple[Job, str]]:
    """Each job as it ends, with why it failed if it did. One that fails stops no other."""
    try:
        if scheduler:
            yield from _on_dask(jobs, scheduler, advance)
        elif processes > 1 and len(jobs) > 1:
            from rtesi.offline.workers import in_processes

            yield from _collect(in_processes(analyze, jobs, processes), advance)
        else:
            yield from ((job, analyze(job, advance)) for job in jobs)
    finally:
        for job in jobs:  # What a killed worker left.
            for partial in job.folder.parent.glob(f".{escape(job.folder.name)}.*.partial"):
                shutil.rmtree(partial, ignore_errors=True)


def _collect(finished: Iterator[tuple[Job, Any]], advance: Callable[[float], None]) -> Iterator[tuple[Job, str]]:
    for job, future in finished:
        advance(1)
        try:
            yield job, future.result()
        except Exception as error:
            yield job, f"Its worker failed ({error!r}). Run the same command again to retry."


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
        yield from _collect(((futures[each], each) for each in distributed.as_completed(futures)), advance)


def analyze_once(job: Job) -> str:
    """Dask repeats a task whose worker died, even if that was after it had finished."""
    return "" if job.is_done else analyze(job)
