"""Opening a recording of any format."""

import warnings
from pathlib import Path

import mne

from rtesi.config.settings import InputSettings
from rtesi.core.errors import InputError
from rtesi.core.signals import check_size
from rtesi.inputs.formats import mne_raw
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.edf import EdfRecording
from rtesi.inputs.formats.own import OwnRecording, manifest_for
from rtesi.inputs.formats.table import TableRecording

SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif", ".raw", ".mff", ".eeg", ".xdf", ".csv", ".tsv", ".txt")


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def open_recording(path: Path, settings: InputSettings) -> Recording:
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with warnings.catch_warnings(record=True) as caught, mne.use_log_level("error"):
            warnings.simplefilter("always")
            recording = _open(path, settings)
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}. Check its permissions.") from error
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
    match suffix_of(path):
        case ".edf" | ".bdf":
            return EdfRecording(path)
        case ".vhdr" | ".vmrk" | ".eeg" if path.with_suffix(".vhdr").exists():
            return mne_raw.read_brainvision(path.with_suffix(".vhdr"))
        case ".vhdr":
            return mne_raw.read_brainvision(path)
        case ".eeg":
            return mne_raw.in_microvolts(mne.io.read_raw_nihon(path), path)
        case ".set" | ".fdt":
            return mne_raw.in_microvolts(
                mne.io.read_raw_eeglab(path.with_suffix(".set") if path.suffix == ".fdt" else path), path
            )
        case ".fif":
            return mne_raw.MneRecording(mne.io.read_raw_fif(path, verbose="warning"), path.name)
        case ".raw":
            return mne_raw.read_egi(path)
        case ".mff":
            return mne_raw.in_microvolts(mne.io.read_raw_egi(path), path)
        case ".xdf":
            from rtesi.inputs.formats.xdf import XdfRecording

            return XdfRecording(path, settings.stream)
        case ".csv" | ".tsv" | ".txt":
            return TableRecording(path, settings.rate_hz)
    raise InputError(f"{path} is not of a format that rtesi reads. Give a file that ends in {', '.join(SUFFIXES)}.")


def read_evoked(path: Path) -> list[mne.Evoked]:
    """The averages in a FIF file, or none if it is of another kind."""
    try:
        return list(mne.read_evokeds(path, proj=False, verbose="error"))
    except Exception:  # Opening it as a recording will say what is wrong with it.
        return []
