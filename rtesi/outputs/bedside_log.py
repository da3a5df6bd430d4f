"""What people at the bedside added to events.jsonl. The summary has none of it."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from rtesi.drawing.mark_words import describe_acknowledgement, mark_label
from rtesi.messages.bedside import Acknowledgement, Mark, MarkerAlarm

FromBedside = Mark | MarkerAlarm | Acknowledgement
BEDSIDE_DECODERS: dict[bytes, msgspec.json.Decoder[Any]] = {
    b'"type":"mark"': msgspec.json.Decoder(Mark),
    b'"type":"alarm"': msgspec.json.Decoder(MarkerAlarm),
    b'"type":"acknowledgement"': msgspec.json.Decoder(Acknowledgement),
}


def bedside_words(event: FromBedside) -> str:
    return describe_acknowledgement(event) if isinstance(event, Acknowledgement) else mark_label(event)


def read_bedside(path: Path) -> list[tuple[float, str]]:
    """The time and the words of each."""
    events = []
    with suppress(OSError), path.open("rb") as file:
        while lines := file.readlines(1 << 20):
            whole = b"".join(lines)  # Nearly all of a long log is spikes and triggers, and is passed over at once.
            for key in (key for key in BEDSIDE_DECODERS if key in whole):
                for line in (line for line in lines if key in line):
                    with suppress(msgspec.DecodeError, UnicodeDecodeError):
                        events.append(BEDSIDE_DECODERS[key].decode(line))
    return sorted((event.time_s, bedside_words(event)) for event in events)
