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
from rtesi.inputs.formats.mne_raw import (
    EpochsError,
    MneRecording,
    averages_error,
    cut_epochs,
    in_microvolts,
    markers_of,
)
from rtesi.system.text import read_text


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
                raise averages_error(path) from None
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

    segments = [segment for category in _mff_categories(path).values() for segment in category]
    if any(segment.get("name") == "Average" for segment in segments):
        raise averages_error(path)
    raw = mne.io.read_raw_egi(path)
    if len(segments) > 1:
        raise EpochsError(path, _mff_epochs(raw, path))
    return _in_utc(in_microvolts(raw, path))


def _mff_categories(path: Path) -> dict[str, list[dict[str, Any]]]:
    """The segments of each, with times in microseconds. A continuous recording has none."""
    from mffpy import XML

    listing = path / "categories.xml"
    return XML.from_file(str(listing)).categories if listing.is_file() else {}


def _mff_epochs(raw: Any, path: Path) -> Any:
    import mne

    categories, per_us = _mff_categories(path), raw.info["sfreq"] / 1e6
    segments = [(code, segment) for code, category in enumerate(categories.values(), 1) for segment in category]
    events = sorted((round(segment["evtBegin"] * per_us), 0, code) for code, segment in segments)
    first_s = max(segment["beginTime"] - segment["evtBegin"] for _, segment in segments) / 1e6
    last_s = min(segment["endTime"] - segment["evtBegin"] for _, segment in segments) / 1e6 - 1 / raw.info["sfreq"]
    codes = {name: code for code, name in enumerate(categories, 1) if categories[name]}
    return mne.Epochs(raw, events, codes, first_s, last_s, None, reject_by_annotation=False, event_repeated="drop")


def mff_averages(path: Path) -> list[Any]:
    """MNE starts each at time zero, though the file says when its event came."""
    import mne

    categories = _mff_categories(path)
    averages = [mne.read_evokeds_mff(path, name, verbose="error") for name in categories]
    for average, (segment, *_) in zip(averages, categories.values(), strict=True):
        average.shift_time((segment["beginTime"] - segment["evtBegin"]) / 1e6)
    return averages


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

    listing = beside(path, ".dap", ".cdt.dpa", ".cdt.dpo")
    header = read_text(listing) if listing else ""
    if re.search(r"EPOCH_INFORMATION START_LIST.*\n\s*[1-9]", header):
        raise EpochsError(path, _curry_epochs(path, header))
    return in_microvolts(mne.io.read_raw_curry(path), path)


def _curry_epochs(path: Path, header: str) -> Any:
    """MNE's own reader needs pandas for these, and starts each at time zero."""
    import curryreader
    from mne.io.curry.curry import RawCurry

    raw = RawCurry(path)
    held = curryreader.read(str(raw.filenames[0]), plotdata=0, verbosity=1)
    offset_us = re.search(r"(?i)Trigger_?Offset_?Usec\s*=\s*(-?[\d.]+)", header)
    epochs = cut_epochs(raw, int(held["info"]["samples"]), -float(offset_us[1]) / 1e6 if offset_us else 0.0)
    if len(labels := held["epochlabels"]) == len(epochs):
        epochs.event_id = {label: code for code, label in enumerate(dict.fromkeys(labels), 1)}
        epochs.events[:, 2] = [epochs.event_id[label] for label in labels]
    return epochs


def read_gdf(path: Path) -> MneRecording:
    import mne

    return in_microvolts(mne.io.read_raw_gdf(path, stim_channel=None), path)


def read_nedf(path: Path) -> MneRecording:
    import mne

    recording = in_microvolts(mne.io.read_raw_nedf(path), path)
    recording.frame_samples = 5  # MNE fails on a read that begins within one of the file's frames.
    return _in_utc(recording)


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
