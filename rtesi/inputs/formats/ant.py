"""ANT Neuro's .cnt, through antio. MNE also asks it for the patient and the device, which can crash it."""

import re
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Marker, Source, check_size
from rtesi.inputs.formats.base import Recording, beside
from rtesi.inputs.formats.timeline import Pause, pauses_between

_DAY_S, _DAY_ZERO = 86_400, datetime(1899, 12, 30)


def is_ant(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (b"RIFF", b"RF64")


def _later_segments(path: Path) -> list[tuple[float, int]]:
    """When each segment after the first began, and its samples. A list that is damaged would crash antio."""
    head, *rows = path.read_text("latin-1").strip().splitlines() or [""]
    with suppress(ValueError, OverflowError):
        cells = map(str.split, rows)
        later = [(round(float(days) * _DAY_S) + float(part_s), int(size)) for days, part_s, size in cells]
        if re.fullmatch(rf"NumberSegments=\s*{len(later) + 1}\s*", head) and all(size >= 0 for _, size in later):
            return later
    raise InputError(f"{path} is damaged. Copy it again, or move it away to read the recording without its pauses.")


class AntRecording(Recording):
    def __init__(self, path: Path) -> None:
        from antio import read_cnt

        super().__init__()
        self._later = _later_segments(listing) if (listing := beside(path, ".seg")) else []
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
        """What is stored while the amplifier is disconnected is no EEG. A new segment may begin within that."""
        pauses, since, rate_hz = self._between_segments(), None, self.source.rate_hz
        for marker in self._stored_markers():
            at, text = round(marker.stamp_s * rate_hz), marker.text.lower()
            if "amplifier disconnected" in text:
                since = at
            elif "amplifier reconnected" in text and since is not None:
                within = [pause for pause in pauses if since <= pause.at <= at]
                length_s = (at - since) / rate_hz + sum(max(0.0, pause.length_s or 0.0) for pause in within)
                pauses = [pause for pause in pauses if pause not in within] + [Pause(since, length_s, at - since)]
                since = None
        return pauses

    def _between_segments(self) -> list[Pause]:
        """The first segment holds the samples that the others leave."""
        sizes = [size for _, size in self._later]
        if not 0 < sum(sizes) < self.sample_count:
            self.warnings += [f"The .seg file does not fit {self.source.name}, so its pauses are missing."] * any(sizes)
            return []
        began = self._file.get_start_time_and_fraction()
        first_s = (began.replace(tzinfo=None) - _DAY_ZERO).total_seconds() if began else None
        starts = [(self.sample_count - sum(sizes[n:]), start_s) for n, (start_s, _) in enumerate(self._later)]
        return pauses_between([(0, first_s), *starts], self.source.rate_hz, 1 / self.source.rate_hz)
