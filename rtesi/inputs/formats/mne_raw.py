"""Any recording that MNE has opened."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtesi.cleaning.units import parse_unit
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Marker, MegHeader, Source, check_size
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.timeline import Pause
from rtesi.inputs.meg_header import projected_out

_SI_UNITS = {"mag": "T", "ref_meg": "T", "grad": "T/m", "csd": "V/m²"}
_FIRST_S = 5.0


class EpochsError(InputError):
    """A file of epochs was opened as a continuous recording. Whoever can use their average finds them here."""

    def __init__(self, path: Path, epochs: Any) -> None:
        super().__init__(
            f"{path} holds {len(epochs.events)} epochs, not a continuous recording. Give the file that they were cut "
            "from, or use `rtesi localize`, which averages them."
        )
        self.epochs = epochs


def averages_error(path: Path) -> InputError:
    return InputError(f"{path} holds averages, not a continuous recording. Use `rtesi localize` on it.")


def cut_epochs(raw: Any, size: int, zero_s: float) -> Any:
    """From a Raw that holds epochs of `size` samples, end to end."""
    import mne

    count = raw.n_times // size
    trials = raw.get_data(stop=count * size).reshape(-1, count, size).swapaxes(0, 1)
    return mne.EpochsArray(trials, raw.info, tmin=-zero_s)


def source_of_evoked(evoked: Any, name: str) -> Source:
    return source_of(evoked.info, name, lambda: evoked.data.T)


def source_of(info: Any, name: str, first_samples: Callable[[], Floats], units: list[str] | None = None) -> Source:
    """From an MNE Info. Its bad channels are typed as such, which leaves them out."""
    import mne

    count = len(info["ch_names"])
    kinds = zip(info["ch_names"], info.get_channel_types(), strict=True)
    types = tuple("bad" if label in info["bads"] else kind for label, kind in kinds)
    placed = sum(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any() for channel in info["chs"])
    eeg = mne.pick_types(info, eeg=True, exclude=[])
    try:
        montage = mne.pick_info(info, eeg).get_montage() if placed >= 4 and len(eeg) >= 4 and info["dig"] else None
    except (ValueError, RuntimeError):  # Positions that do not match the channels; the names may still do.
        montage = None
    labels = tuple(info["ch_names"])
    units = units or [_SI_UNITS.get(kind, "V") for kind in info.get_channel_types()]
    # Codes have no unit, and must not be scaled as if they had.
    units = ["" if kind == "stim" else unit for kind, unit in zip(info.get_channel_types(), units, strict=True)]
    patterns = projected_out([projector for projector in info["projs"] if projector["active"]], labels)
    meg = MegHeader(info, first_samples) if len(mne.pick_types(info, meg=True, ref_meg=False, exclude=[])) else None
    source = Source(name, info["sfreq"], labels, types, tuple(units), (1.0,) * count, montage=montage, meg=meg)
    return replace(source, projected_out=patterns) if patterns[eeg].any() else source


def markers_of(annotations: Any, first_s: float = 0.0) -> list[Marker]:
    notes = zip(annotations.onset - first_s, annotations.description, np.nan_to_num(annotations.duration), strict=True)
    return [Marker(float(onset_s), str(text), float(duration_s)) for onset_s, text, duration_s in notes]


class MneRecording(Recording):
    """MNE gives volts. They are turned back into the file's own unit, so that `input.unit` can overrule that."""

    def __init__(self, raw: Any, name: str, units: list[str] | None = None) -> None:
        super().__init__()
        check_size(name, len(raw.ch_names), raw.info["sfreq"])
        self._raw = raw
        self.source = source_of(raw.info, name, self._first_samples, units)
        self.sample_count = int(raw.n_times)
        self._volts = np.array([parse_unit(unit) or 1.0 for unit in self.source.units])
        if raw.info["meas_date"]:  # MNE calls every header's time UTC. Readers whose format says so put that back.
            self.start = raw.info["meas_date"].replace(tzinfo=None)
        # What a format's own reader may know better than MNE.
        self.annotations = markers_of(raw.annotations, raw.first_time)
        self.segment_pauses: list[Pause] = []
        self.seams: Sequence[int] = ()  # Samples that no single read may cross.
        self.frame_samples = 1  # Every read begins at a multiple of this.
        self.scratch: tempfile.TemporaryDirectory[str] | None = None  # Holds a repaired header, if one was needed.

    def _first_samples(self) -> Floats:
        return self._samples(0, min(self.sample_count, round(_FIRST_S * self.source.rate_hz)))

    def _stored_markers(self) -> list[Marker]:
        return self.annotations

    def _pauses(self) -> list[Pause]:
        return self.segment_pauses + super()._pauses()

    def _samples(self, start: int, stop: int) -> Floats:
        pieces, size = [], stop - start
        while start < stop and size:
            end = min(start + size, stop, *(seam for seam in self.seams if seam > start))
            try:
                early = start % self.frame_samples
                stored_v = self._raw.get_data(start=start - early, stop=end, verbose="error")
                pieces.append(stored_v.T[early:] / self._volts)
                start = end
            except (RuntimeError, ValueError, OSError, AttributeError):
                size //= 2  # Close in on the place where the file ends.
        return pieces[0] if len(pieces) == 1 else np.concatenate([np.zeros((0, len(self._volts))), *pieces])


def in_microvolts(raw: Any, path: Path) -> MneRecording:
    """For formats that store no unit, where MNE takes microvolts."""
    return MneRecording(raw, path.name, ["µV"] * len(raw.ch_names))
