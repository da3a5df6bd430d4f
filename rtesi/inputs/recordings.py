"""Opening a recording of any format."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtesi.config.settings import InputSettings
from rtesi.core.errors import InputError
from rtesi.core.signals import check_size
from rtesi.inputs.bids import add_sidecars
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.catalogue import SUFFIXES as SUFFIXES
from rtesi.inputs.formats.catalogue import main_file, open_by_format
from rtesi.inputs.formats.catalogue import suffix_of as suffix_of
from rtesi.inputs.formats.own import OwnRecording, manifest_for
from rtesi.inputs.formats.through_mne import mff_averages


def open_recording(path: Path, settings: InputSettings) -> Recording:
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            recording = _open(path, settings)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check its permissions.") from error
    except FileNotFoundError as error:
        missing = error.filename or str(error).partition("\n")[0][:200]
        raise InputError(f"{path} needs a file that is missing ({missing}). Put it beside this one.") from error
    except ImportError as error:
        raise InputError(f"Reading {path} needs a package that is missing ({error}). Install it.") from error
    except Exception as error:  # Readers raise all kinds on a damaged file, and none is our fault.
        cause = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(
            f"Cannot read {path} ({cause}). It may be damaged or of another format: export it again."
        ) from error
    check_size(path.name, len(recording.source.labels), recording.source.rate_hz)
    if recording.sample_count == 0:
        raise InputError(f"{path} holds no samples. Copy or export it again.")
    if any("Invalid tag" in str(warning.message) for warning in caught):
        recording.note_cut_off(recording.sample_count)
    return recording


def _open(path: Path, settings: InputSettings) -> Recording:
    if manifest := manifest_for(path):
        return OwnRecording(path, manifest)
    path = main_file(path)
    recording = open_by_format(path, settings)
    add_sidecars(recording, path)
    recording.source = replace(recording.source, has_own_clock=True)  # That of its timeline.
    return recording


def read_evoked(path: Path) -> list[Any]:
    """The averages in a FIF or EGI file, or none if it is of another kind."""
    if suffix_of(path) not in (".fif", ".mff"):
        return []
    import mne

    try:
        if suffix_of(path) == ".mff":
            return mff_averages(path)
        return list(mne.read_evokeds(path, proj=False, verbose="error"))
    except Exception:  # Opening it as a recording will say what is wrong with it.
        return []
