"""ANT Neuro's .cnt, through antio. MNE also asks it for the patient and the device, which can crash it."""

from contextlib import suppress
from pathlib import Path

from rtesi.core.arrays import Floats
from rtesi.core.signals import Marker, Source, check_size
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.timeline import Pause


def is_ant(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"RIFF", b"RF64")


class AntRecording(Recording):
    def __init__(self, path: Path) -> None:
        from antio import read_cnt

        super().__init__()
        self._file = file = read_cnt(path)
        count, rate_hz = file.get_channel_count(), float(file.get_sample_frequency())
        check_size(path.name, count, rate_hz)
        labels, units, *_ = zip(*(file.get_channel(c, encoding="latin-1") for c in range(count)), strict=True)
        self.source = Source(path.name, rate_hz, labels, ("",) * count, units, (1.0,) * count)
        self.sample_count = file.get_sample_count()
        with suppress(ValueError, OverflowError, OSError):
            self.start = start if (start := file.get_start_time()).timestamp() > 0 else None

    def _samples(self, start: int, stop: int) -> Floats:
        return self._file.get_samples_as_nparray(start, stop).T.astype(float)

    def _stored_markers(self) -> list[Marker]:
        triggers, rate_hz = map(self._file.get_trigger, range(self._file.get_trigger_count())), self.source.rate_hz
        return [
            Marker(at / rate_hz, "/".join(filter(None, (code, condition, description))), length / rate_hz)
            for code, at, length, condition, description, _ in triggers
        ]

    def _pauses(self) -> list[Pause]:
        """What is stored while the amplifier is disconnected is no EEG."""
        pauses, since = [], None
        for marker in self._stored_markers():
            at, text = round(marker.stamp_s * self.source.rate_hz), marker.text.lower()
            if "amplifier disconnected" in text:
                since = at
            elif "amplifier reconnected" in text and since is not None:
                pauses.append(Pause(since, None, at - since))
                since = None
        return pauses
