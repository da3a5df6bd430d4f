"""Writing a simulated recording and its truth."""

import json
from pathlib import Path

import numpy as np
from scipy import signal

from rtesi.cleaning.units import Units
from rtesi.config.profiles import load_settings
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.inputs.matching import identify
from rtesi.inputs.recordings import open_recording
from rtesi.sensors.space import sensor_space
from rtesi.simulation.scenarios import Simulated

TRUTH_VERSION = 1


def read_eeg(path: Path) -> tuple[Floats, float, tuple[str, ...]]:
    """A whole recording as average-referenced volts, with its rate and its electrodes."""
    settings = load_settings()
    recording = open_recording(path, settings.input)
    channels, _ = identify(recording.source, settings)
    if channels.meg:
        raise InputError(f"{path} is MEG, and only EEG is simulated. Give an EEG recording.")
    samples = np.nan_to_num(np.concatenate([chunk.samples[:, channels.columns] for chunk in recording.chunks()]))
    samples = signal.detrend(samples, axis=0)
    units = Units(recording.source, channels.columns, "")
    units.check(samples)
    return (samples * units.volts @ sensor_space(channels).to_electrodes, recording.source.rate_hz, channels.electrodes)


def write_simulation(
    path: Path, eeg_v: Floats, rate_hz: float, electrodes: tuple[str, ...], made: Simulated
) -> list[Path]:
    """The recording as EDF or FIF, `.truth.json` beside it, and `.truth.npz` if the truth has arrays."""
    written = [path, path.with_suffix(".truth.json"), *[path.with_suffix(".truth.npz")] * bool(made.arrays)]
    try:
        if path.suffix == ".fif":
            import mne

            raw = mne.io.RawArray(eeg_v.T, mne.create_info(list(electrodes), rate_hz, "eeg"), verbose="error")
            raw.save(path, overwrite=True, verbose="error")
        else:
            import edfio

            whole = eeg_v[: int(len(eeg_v) // rate_hz * rate_hz)] * 1e6
            traces = zip(electrodes, whole.T, strict=True)
            edfio.Edf(
                [edfio.EdfSignal(trace, rate_hz, label=name, physical_dimension="uV") for name, trace in traces]
            ).write(path)
        written[1].write_text(json.dumps({"format_version": TRUTH_VERSION, **made.truth}, indent=2))
        if made.arrays:
            np.savez(written[2], **made.arrays)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.") from error
    return written
