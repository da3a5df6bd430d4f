"""What a live run stores beside the BrainVision files of its raw input."""

from typing import Annotated, Any

import msgspec

from rtesi.core.typed import doc
from rtesi.version import __version__

RECORDING_VERSION = 1
MANIFEST_NAME = "recording.json"


class Manifest(msgspec.Struct, kw_only=True):
    """The content of recording/recording.json."""

    format_version: Annotated[int, doc("The version of this layout.")] = RECORDING_VERSION
    version: Annotated[str, doc("The release of rtesi that wrote it.")] = __version__
    model_id: Annotated[str, doc("The subject model's fingerprint.")]
    name: Annotated[str, doc("The stream's name.")]
    rate_hz: Annotated[float, doc("Its declared rate.")]
    start_utc: Annotated[str | None, doc("The first sample's date and time in ISO 8601.")] = None
    start_stamp_s: Annotated[float | None, doc("Its stamp, which dates later files if the first are gone.")] = None
    labels: Annotated[tuple[str, ...], doc("Its labels, as sent.")]
    types: Annotated[tuple[str, ...], doc("Its channel types.")]
    units: Annotated[tuple[str, ...], doc("Its units.")]
    scales: Annotated[tuple[float, ...], doc("Its scale factors.")]
    settings: Annotated[dict[str, Any], doc("Every setting of the run, by its dotted name.")]
