"""The formats that need little beyond MNE's reader."""

import re
import struct
import tempfile
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from rtesi.core.errors import InputError
from rtesi.core.signals import check_size
from rtesi.inputs.formats.base import beside
from rtesi.inputs.formats.mne_raw import EpochsError, MneRecording, in_microvolts, markers_of


def _in_utc(recording: MneRecording, later_s: float = 0.0) -> MneRecording:
    if recording.start:
        recording.start = recording.start.replace(tzinfo=UTC) + timedelta(seconds=later_s)
    return recording


def read_fif(path: Path) -> MneRecording:
    import mne

    try:
        raw = mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing="warn", verbose="warning")
    except ValueError:
        match mne.what(path):
            case "epochs":
                raise EpochsError(path, mne.read_epochs(path, proj=False, preload=False)) from None
            case "evoked":
                raise InputError(
                    f"{path} holds averages, not a continuous recording. Use `rtesi localize` on it."
                ) from None
        raise
    return _in_utc(MneRecording(raw, path.name), raw.first_time)


def read_eeglab(path: Path) -> MneRecording:
    import mne

    try:
        raw = mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
        raise EpochsError(path, _eeglab_epochs(path)) from None
    recording = in_microvolts(raw, path)
    if "boundary" in raw.annotations.description:
        # A boundary's duration is the time that was cut out, and a Raw clips it to the samples that are left.
        recording.annotations = markers_of(mne.read_annotations(path))
    if montage := recording.source.montage:
        # MNE turns EEGLAB's electrodes into its own frame, but not the fiducials.
        turned = mne.channels.make_dig_montage(montage.get_positions()["ch_pos"], coord_frame="head")
        recording.source = replace(recording.source, montage=turned)
    return recording


def _eeglab_epochs(path: Path) -> Any:
    """MNE's reader wants a table of events and epochs. Without one, the samples alone still give an average."""
    import mne
    from pymatreader import read_mat

    with suppress(AttributeError, KeyError, ValueError, TypeError, IndexError):
        return mne.read_epochs_eeglab(path)
    stored = read_mat(path)
    eeg = stored.get("EEG", stored)
    shape, values = [int(eeg[key]) for key in ("nbchan", "pnts", "trials")], eeg["data"]
    if isinstance(values, str):
        values = np.fromfile(beside(path, ".fdt") or path.with_name(values), "<f4").reshape(shape, order="F")
    labels = list(eeg["chanlocs"]["labels"]) if len(eeg.get("chanlocs", ())) else shape[0]
    info = mne.create_info(labels, float(eeg["srate"]), "eeg")
    return mne.EpochsArray(np.reshape(values, shape).transpose(2, 0, 1) * 1e-6, info, tmin=float(eeg.get("xmin", 0)))


def read_egi(path: Path) -> MneRecording:
    """MNE trusts a simple binary file's sample count, so a file that holds fewer is read from a corrected copy."""
    import mne

    with path.open("rb") as file:
        header = bytearray(file.read(36))
        version, channels, promised, events = struct.unpack(">i18xh6xih", header)
        if version in (3, 5, 7):
            raise InputError(
                f"{path} holds epochs, not a continuous recording. Export it unsegmented from Net Station."
            )
        if version not in (2, 4, 6):
            raise InputError(f"{path} is not EGI simple binary, which is what rtesi takes .raw for. Export it as EDF.")
        check_size(path.name, channels + events)
        sample_bytes = (channels + events) * {2: 2, 4: 4, 6: 8}[version]
        held = (path.stat().st_size - 36 - 4 * events) // sample_bytes
        if promised <= held:
            return in_microvolts(mne.io.read_raw_egi(path), path)
        scratch = tempfile.TemporaryDirectory()
        struct.pack_into(">i", header, 30, held)
        with Path(scratch.name, "whole.raw").open("wb") as copy:
            copy.write(header)
            copy.writelines(iter(lambda: file.read(1 << 20), b""))
    recording = in_microvolts(mne.io.read_raw_egi(copy.name), path)
    recording.scratch = scratch
    recording.note_cut_off(held)
    return recording


def read_mff(path: Path) -> MneRecording:
    import mne

    return _in_utc(in_microvolts(mne.io.read_raw_egi(path), path))


def read_neuroscan(path: Path) -> MneRecording:
    import mne

    try:
        raw = mne.io.read_raw_cnt(path)
    except RuntimeError:
        # The header does not say how wide a sample is. EEG read at the wrong width jumps from sample to sample.
        recount = path.stat().st_size < 2e9
        widths = [mne.io.read_raw_cnt(path, data_format=w, recompute_n_samples=recount) for w in ("int16", "int32")]
        raw = min(widths, key=lambda raw: _roughness(raw.get_data(stop=min(raw.n_times, 2000))))
    recording = in_microvolts(raw, path)
    # Its positions are those of a flat diagram, and its date may have the day or the month first.
    recording.source, recording.start = replace(recording.source, montage=None), None
    return recording


def _roughness(channels: np.ndarray) -> float:
    alive = channels[np.ptp(channels, axis=1) > 0]
    return float(np.median(np.diff(alive).std(axis=1) / alive.std(axis=1))) if len(alive) else np.inf


def read_curry(path: Path) -> MneRecording:
    import mne

    read = mne.io.read_raw_curry(path)
    if isinstance(read, mne.BaseEpochs):
        raise EpochsError(path, read)
    return in_microvolts(read, path)


def read_gdf(path: Path) -> MneRecording:
    import mne

    return in_microvolts(mne.io.read_raw_gdf(path, stim_channel=None), path)


def read_nedf(path: Path) -> MneRecording:
    import mne

    return _in_utc(in_microvolts(mne.io.read_raw_nedf(path), path))


def read_eximia(path: Path) -> MneRecording:
    import mne

    return in_microvolts(mne.io.read_raw_eximia(path), path)


def read_bci2000(path: Path) -> MneRecording:
    """MNE gives counts and numbers the channels. The header may have their names, and their gains in microvolts."""
    import mne

    raw = mne.io.read_raw_bci2k(path, preload=True).pick("eeg")
    count = len(raw.ch_names)
    with path.open("rb") as file:
        header = file.read(1 << 20).decode("latin-1")

    def listed(name: str) -> list[str]:
        found = re.search(rf" {name}= {count} (.*)", header)
        return found[1].split()[:count] if found else []

    recording = MneRecording(raw, path.name, [""] * count)
    labels = [unquote(name) for name in listed("ChannelNames")]
    recording.source = replace(recording.source, labels=tuple(labels if len(labels) == count else raw.ch_names))
    with suppress(ValueError):
        if len(gains := [float(gain.removesuffix("muV")) for gain in listed("SourceChGain")]) == count:
            recording.source = replace(recording.source, units=("µV",) * count, scales=tuple(gains))
    return recording
