"""One recording through the pipeline at full speed, into its own folder."""

import logging
import shutil
import tempfile
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import count
from pathlib import Path

import msgspec
from threadpoolctl import threadpool_limits

from rtesi.anatomy.model_file import load_model
from rtesi.config.profiles import load_settings
from rtesi.core.errors import InputError
from rtesi.inputs.matching import set_up
from rtesi.inputs.recordings import open_recording
from rtesi.offline.following import carry_verdicts
from rtesi.offline.ledger import LEDGER_NAME, Job, probes_of
from rtesi.outputs.evoked_files import write_averages
from rtesi.outputs.folder import EventLog, write_file, write_results
from rtesi.outputs.seizure_files import write_seizure
from rtesi.pipeline.lanes import Lanes
from rtesi.system.files import HeldError, move


def analyze(job: Job, advance: Callable[[float], None] = lambda _: None) -> str:
    """Why it failed, or nothing. The folder appears whole or not at all; `advance` gets shares of the work."""
    try:
        scratch = Path(tempfile.mkdtemp(prefix=f".{job.folder.name}.", suffix=".partial", dir=job.folder.parent))
    except OSError as error:
        return f"Cannot write to {job.folder.parent}: {error.strerror}. Choose another --out."
    try:
        names = (job.folder.with_name(f"{job.folder.name}.earlier-{number}") for number in count(1))
        kept_as = next(name for name in names if not name.exists())
        with threadpool_limits(1):  # As fast as more for products this small, and the same on every machine.
            _analyze_into(scratch / "results", job, kept_as, advance)
        if job.folder.exists():
            move(job.folder, kept_as)
        move(scratch / "results", job.folder)
    except InputError as error:
        return str(error)
    except OSError as error:
        remedy = "Close it" if isinstance(error, HeldError) else "Free some space"
        return f"Cannot write the results of {job.path.name}: {error.strerror}. {remedy}, or choose another --out."
    except Exception as error:  # A fault of rtesi's own, which must not cost the rest of a batch.
        logging.getLogger(__name__).debug("%s failed", job.path, exc_info=error)
        return f"rtesi failed on {job.path.name} ({error!r}). If the file opens in other programs, please report this."
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return ""


_load_model = lru_cache(maxsize=1)(lambda path, _: load_model(path))


def _analyze_into(folder: Path, job: Job, kept_as: Path, advance: Callable[[float], None]) -> None:
    settings = load_settings(job.profile or "replay", job.overrides)
    recording = open_recording(job.path, settings.input)
    # A recording of a live run is replayed under that run's settings, unless a profile is named.
    stored = recording.settings if job.profile is None else {}
    if lacks_learned := (learned := stored.get("seizure.learned")) and not Path(str(learned)).is_file():
        stored = stored | {"seizure.learned": ""}
    # But code is run only if this user names it: the folder may be a stranger's.
    own_code = {"plugins.trackers": settings.plugins.trackers, "trigger.rule": settings.trigger.rule}
    settings = load_settings(job.profile or "replay", stored | own_code | job.overrides)
    setup = set_up(recording.source, settings, _load_model(job.model, job.entry.recipe) if job.model else None)
    lanes, log = Lanes(setup), EventLog(folder)
    lanes.findings.store = partial(write_seizure, folder, setup.model.cortex)
    try:
        for chunk in recording.chunks():
            log.append(lanes.push(chunk.samples, chunk.stamps_s, chunk.markers).messages)
            advance(len(chunk.stamps_s) / recording.sample_count)
        log.append(lanes.finish())
    finally:
        log.close()
    lanes.findings.summary.start_utc = recording.start_utc
    lanes.findings.summary.warnings += recording.warnings
    if recording.model_id not in ("", setup.model.id):
        lanes.findings.warn("The live run used another subject model, so results may differ. Give it with --model.")
    if stored.get("plugins.trackers") and not settings.plugins.trackers:
        lanes.findings.warn("The live run's plugins were not run. To run them, name them in plugins.trackers.")
    if stored.get("trigger.rule") and not settings.trigger.rule:
        lanes.findings.warn("The live run's rule was not run, so other triggers were chosen. Name it in trigger.rule.")
    if stored and lanes.findings.summary.triggers:
        lanes.findings.warn("These triggers were chosen anew. Those that were given are the recording's own markers.")
    if lacks_learned and not settings.seizure.learned:
        lanes.findings.warn("The live run's learned file is not here, so none was used. Name it in seizure.learned.")
    entry = msgspec.structs.replace(job.entry, probes=probes_of(recording, lanes.findings.summary.duration_s))
    carry_verdicts(job, entry, lanes.findings.summary, folder, kept_as)
    write_file(folder / LEDGER_NAME, msgspec.json.format(msgspec.json.encode(entry)))
    write_results(folder, lanes.findings, setup.model.cortex)
    write_averages(folder, lanes.findings.averages, setup.model)
