"""Which file is of which format: those that rtesi reads, and those that it can only name."""

import re
from collections.abc import Callable
from pathlib import Path

from rtesi.config.settings import InputSettings
from rtesi.core.errors import InputError
from rtesi.inputs.formats import flat, through_mne
from rtesi.inputs.formats.ant import AntRecording, is_ant
from rtesi.inputs.formats.base import Recording, beside
from rtesi.inputs.formats.brainvision import read_brainvision
from rtesi.inputs.formats.edf import EdfRecording, is_edf
from rtesi.inputs.formats.meg_systems import kit_recording_of, read_ctf, read_kit
from rtesi.inputs.formats.micromed import MicromedRecording
from rtesi.inputs.formats.nihon import is_nihon, read_nihon
from rtesi.inputs.formats.table import TableRecording
from rtesi.inputs.formats.xdf import XdfRecording

TABLES = (".csv", ".tsv", ".txt")
_XDF = (".xdf", ".xdfz")
READERS: dict[str, Callable[[Path], Recording]] = {
    ".edf": EdfRecording,
    ".bdf": EdfRecording,
    ".rec": EdfRecording,
    ".vhdr": read_brainvision,
    ".ahdr": read_brainvision,
    ".set": through_mne.read_eeglab,
    ".fif": through_mne.read_fif,
    ".raw": through_mne.read_egi,
    ".mff": through_mne.read_mff,
    ".cnt": lambda path: AntRecording(path) if is_ant(path) else through_mne.read_neuroscan(path),
    ".cdt": through_mne.read_curry,
    ".dap": through_mne.read_curry,
    ".gdf": through_mne.read_gdf,
    ".nedf": through_mne.read_nedf,
    ".nxe": through_mne.read_eximia,
    ".lay": flat.read_persyst,
    ".head": flat.read_nicolet,
    ".trc": MicromedRecording,
    ".sqd": read_kit,
    ".con": read_kit,
    ".ds": read_ctf,
}
SUFFIXES = (*READERS, ".eeg", ".dat", *_XDF, *TABLES)

# A file that belongs to a recording, and the suffixes of the file that the recording is opened by.
_PARTS = {
    ".eeg": (".vhdr", ".ahdr", ".erd"),
    ".dat": (".vhdr", ".lay", ".dap"),
    ".data": (".head",),
    ".fdt": (".set",),
    **dict.fromkeys((".vmrk", ".amrk", ".avg"), (".vhdr", ".ahdr")),
    ".seg": (".vhdr", ".ahdr", ".cnt"),
    **dict.fromkeys((".rs3", ".cef"), (".dap",)),
    **dict.fromkeys((".21e", ".pnt", ".log"), (".eeg",)),
    **dict.fromkeys((".evt", ".trg", ".sen"), (".cnt",)),
    **dict.fromkeys((".easy", ".info"), (".nedf",)),
}
_AS_EDF = "Export it as EDF+ from {}."
_WITH_MNE = "Open it with MNE-Python, and save it as FIF."
_FROM_ARRAYS = "Save its samples as EDF, FIF or CSV."
UNREAD = {
    ".e": ("a Nicolet (Nervus) recording", _AS_EDF.format("NicoletOne")),
    ".erd": ("part of a Natus (XLTEK) recording", _AS_EDF.format("NeuroWorks")),
    ".sig": ("a Stellate Harmonie recording", _AS_EDF.format("Harmonie")),
    ".rda": ("part of a Compumedics recording", _AS_EDF.format("Profusion")),
    ".sdy": ("a Compumedics study", _AS_EDF.format("Profusion")),
    ".ezdata": ("a Cadwell recording", _AS_EDF.format("Arc")),
    ".arc": ("perhaps a Cadwell recording", _AS_EDF.format("Arc")),
    ".vwr": ("a Micromed viewer file", _AS_EDF.format("SystemPlus")),
    ".m00": ("a Nihon Kohden text export", _AS_EDF.format("the review program")),
    ".ebm": ("an Embla channel", _AS_EDF.format("RemLogic")),
    ".poly5": ("a TMSi recording", _AS_EDF.format("TMSi's software")),
    ".easy": ("a Neuroelectrics text file", "Give the .nedf or .edf file of the same recording."),
    ".acq": ("a BIOPAC recording", _AS_EDF.format("AcqKnowledge")),
    ".smr": ("a Spike2 recording", _AS_EDF.format("Spike2")),
    ".smrx": ("a Spike2 recording", _AS_EDF.format("Spike2")),
    ".besa": ("a BESA recording", _AS_EDF.format("BESA")),
    ".dcm": ("a DICOM file", "If it holds EEG, export that as EDF+."),
    ".nwb": ("a Neurodata Without Borders file", _FROM_ARRAYS),
    ".mat": ("a MATLAB file", "Save it from EEGLAB as .set, or from FieldTrip as EDF."),
    **dict.fromkeys((".h5", ".hdf5"), ("an HDF5 file, as g.tec's recorder writes", _FROM_ARRAYS)),
    **dict.fromkeys((".npy", ".npz", ".parquet"), ("a file of arrays", _FROM_ARRAYS)),
    **dict.fromkeys((".xlsx", ".xls", ".ods"), ("a spreadsheet", "If it holds samples, save it as CSV.")),
    **dict.fromkeys((".zip", ".7z", ".tar", ".tgz", ".rar"), ("an archive", "Unpack it.")),
    **dict.fromkeys((".mef", ".mefd"), ("a MEF recording", _WITH_MNE)),
    **dict.fromkeys((".ns2", ".ns3", ".ns4", ".ns5", ".ns6"), ("a Blackrock recording", _WITH_MNE)),
    ".ncs": ("a Neuralynx channel", _WITH_MNE),
    ".fdt": ("the samples of an EEGLAB recording", "Put its .set file beside it."),
    ".data": ("perhaps the samples of a Nicolet recording", "Put its .head file beside it."),
    ".dat": (
        "perhaps the samples of a Persyst, BrainVision or Curry recording",
        "Put its .lay, .vhdr or .dap file beside it.",
    ),
    ".eeg": (
        "not a Nihon Kohden recording, and has no BrainVision header",
        "Put its .vhdr file beside it. If it is from Nicolet, Natus, Deltamed or Neuroscan, export it as EDF+.",
    ),
}


class UnreadFormatError(InputError):
    """The file is of no format that rtesi reads."""


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def main_file(path: Path) -> Path:
    """The file that a recording is opened by, given any of its files."""
    if path.with_suffix("").suffix.lower() == ".cdt" and path.with_suffix("").is_file():
        return path.with_suffix("")
    return kit_recording_of(path) or (path.suffix and beside(path, *_PARTS.get(path.suffix.lower(), ()))) or path


def _is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return re.match(rb"BCI2000V|HeaderLen", file.read(16)) is not None


def _quietly(read: Callable[[Path], Recording], path: Path) -> Recording:
    """MNE is imported only inside the readers, so that the commonest format need not wait for it."""
    if read is EdfRecording:
        return read(path)
    import mne

    with mne.use_log_level("error"):
        return read(path)


def open_by_format(path: Path, settings: InputSettings) -> Recording:
    suffix = suffix_of(path)
    if path.suffix.lower() == ".gz" and suffix not in (".fif", ".xdf"):
        raise UnreadFormatError(f"{path} is compressed. Unpack it.")
    if suffix in READERS:
        return _quietly(READERS[suffix], path)
    if suffix in _XDF:
        return XdfRecording(path, settings.stream)
    if suffix in TABLES:
        return TableRecording(path, settings.rate_hz)
    if path.is_file():  # Some formats go by any suffix.
        for is_it, read in ((is_edf, EdfRecording), (is_nihon, read_nihon), (_is_bci2000, through_mne.read_bci2000)):
            if is_it(path) and (read is not read_nihon or suffix == ".eeg"):
                return _quietly(read, path)
    if suffix in UNREAD:
        what, remedy = UNREAD[suffix]
        raise UnreadFormatError(f"rtesi cannot read {path}: it is {what}. {remedy}")
    raise UnreadFormatError(
        f"{path} is not of a format that rtesi reads. Export it as EDF+, or give a file that ends in "
        f"{', '.join(SUFFIXES)}."
    )
