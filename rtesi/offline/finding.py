"""Finding the recordings in folders, and accounting for every other file that might be one."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from rtesi.config.settings import Settings
from rtesi.core.errors import InputError
from rtesi.inputs.formats.catalogue import READERS, SUFFIXES, TABLES, UNREAD, main_file, suffix_of
from rtesi.inputs.formats.own import manifest_for
from rtesi.inputs.formats.table_layout import NoSamplesError
from rtesi.inputs.recordings import open_recording
from rtesi.offline.ledger import INDEX_NAME, LEDGER_NAME
from rtesi.sensors.channels import MIN_ELECTRODES
from rtesi.system.text import Table

_BIDS_OTHERS = ("derivatives", "sourcedata", "code", "stimuli")
_FOLDER_FORMATS = (".mff", ".mefd", ".ds")
_MNE_OTHERS = re.compile(r"[-_](cov|trans|fwd|inv|src|bem|sol|eve|proj|ica|annot|head|fiducials)\.fif")
_MNE_TRIALS = re.compile(r"[-_](ave|epo)\.fif")
_NEVER_SAMPLES = re.compile(
    r"\.(jsonl?|xml|html?|md|rst|pdf|docx?|odt|rtf|pptx?|png|jpe?g|gif|svg|tiff?|bmp|avi|mp[34g]|m2t|mkv|mov|wmv|wav"
    r"|py|m|r|sh|ipynb|toml|ya?ml|ini|cfg|log|bib|db|lnk|md5|sha\d*|nii|mgz|stc|annot|rtesi|truth\.npz"
    r"|sfp|elc|elp|locs?|ced|xyz|bvct|bvef|vmrk|21e|pnt|cmt|cn\d|bft|evt|reg|11d|ent|etc|snc|epo|vtc|vt2)(\.gz)?$"
    r"|(^|_)(participants|scans|sessions|channels|electrodes|events|physio|stim|beh)\.tsv(\.gz)?$"
    r"|^(readme|changes|license)$"
)
# Containers of anything. They are named, but do not fail a folder as a recording that cannot be read does.
_ANYTHING = re.compile(r"\.(mat|h5|hdf5|np[yz]|parquet|xlsx?|ods|zip|7z|tar|tgz|rar|dcm|dat|data|arc)")
_LEAST_ROWS = 100  # A shorter table is a list of some kind: at the lowest rate it would be under a second.
_LEAST_BYTES = 10_000  # Likewise for a file of an unknown kind.


@dataclass
class Found:
    """What to analyse, and what was passed over and why."""

    recordings: list[Path] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)


def find_recordings(paths: Sequence[Path], out: Path, settings: Settings) -> Found:
    """Files as they are given, and whatever is a recording in each folder or BIDS tree."""
    found = Found()
    for path in paths:
        if not path.is_dir():
            found.recordings.append(main_file(path) if path.exists() and not manifest_for(path) else path)
            continue
        inside = Found()
        _walk(path, out.resolve(), settings, inside)
        if not inside.recordings:
            reasons = "".join(f"\n{reason}" for reason in islice(inside.skipped.values(), 10))
            raise InputError(f"There is no recording in {path}. rtesi reads {', '.join(SUFFIXES)}.{reasons}")
        found.recordings += inside.recordings
        found.skipped |= inside.skipped
    return found


def _walk(folder: Path, out: Path, settings: Settings, found: Found) -> None:
    try:
        if folder.suffix.lower() in _FOLDER_FORMATS or manifest_for(folder):
            found.recordings.append(folder)
            return
        paths = [] if (folder / LEDGER_NAME).exists() else sorted(folder.iterdir())
    except OSError as error:
        found.skipped[folder] = f"Cannot look into {folder}: {error.strerror}. Check its permissions."
        return
    for path in paths:
        if path.name.startswith(".") or path.resolve() in (out, out / INDEX_NAME):
            continue
        if not path.is_dir():
            _sort_file(path, settings, found)
        elif path.name in _BIDS_OTHERS:
            found.skipped[path] = f"BIDS keeps other things in {path}. Name that folder itself to analyse it."
        elif path.is_symlink() and path.suffix.lower() not in _FOLDER_FORMATS:
            found.skipped[path] = f"{path} is a link to a folder. Name it to analyse it."
        else:
            _walk(path, out, settings, found)


def _sort_file(path: Path, settings: Settings, found: Found) -> None:
    name, suffix = path.name.lower(), suffix_of(path)
    if main_file(path) != path or _NEVER_SAMPLES.search(name) or _MNE_OTHERS.search(name) or _continues_a_fif(path):
        return
    if _MNE_TRIALS.search(name):
        found.skipped[path] = f"{path} holds epochs or averages, which are for `rtesi localize`."
    elif suffix in TABLES and path.is_file() and not name.endswith(".gz"):
        _sort_table(path, settings, found)
    elif suffix in READERS or (suffix in (*SUFFIXES, *UNREAD) and not _ANYTHING.fullmatch(suffix)):
        found.recordings.append(path)
    elif suffix in UNREAD or (path.is_file() and path.stat().st_size >= _LEAST_BYTES):
        try:
            open_recording(path, settings.input)
            found.recordings.append(path)
        except InputError as error:
            found.skipped[path] = str(error).partition(", or give a file")[0].rstrip(".") + "."


def _sort_table(path: Path, settings: Settings, found: Found) -> None:
    """Most such files are notes and lists, so only their content can tell."""
    try:
        if (count := len(open_recording(path, settings.input).source.labels)) >= MIN_ELECTRODES:
            found.recordings.append(path)
        else:
            found.skipped[path] = f"{path} has {count} channels; rtesi needs {MIN_ELECTRODES}."
    except NoSamplesError as error:
        if path.stat().st_size >= _LEAST_BYTES:
            found.skipped[path] = str(error)
    except InputError as error:
        is_wide, is_long = _table_size(path)
        if is_wide and is_long:
            found.recordings.append(path)  # It will fail, with its reason.
        elif is_wide or is_long:
            found.skipped[path] = str(error)


def _table_size(path: Path) -> tuple[bool, bool]:
    """Whether it is wide enough for a recording, and long enough. One that cannot be read at all may be both."""
    try:
        table = Table(path)
        return table.width >= MIN_ELECTRODES, len(list(islice(table.rows(), _LEAST_ROWS))) == _LEAST_ROWS
    except InputError:
        return True, True


def _continues_a_fif(path: Path) -> bool:
    """A long FIF recording is split into files, and opening the first reads them all."""
    import mne

    first = path.with_name(re.sub(r"-\d+\.fif$", ".fif", re.sub(r"_split-\d+", "_split-01", path.name)))
    if suffix_of(path) != ".fif" or first == path or not first.is_file():
        return False
    try:
        parts = mne.io.read_raw_fif(first, allow_maxshield="yes", verbose="error").filenames
    except Exception:  # The first will fail with its own reason, and this one is then tried alone.
        return False
    return path.resolve() in {Path(part).resolve() for part in parts}
