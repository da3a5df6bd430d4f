"""What `rtesi streams` says."""

from collections.abc import Iterator
from typing import Any

from rtesi.cleaning.units import parse_unit
from rtesi.config.settings import Settings
from rtesi.core.errors import InputError
from rtesi.inputs import lsl
from rtesi.inputs.matching import identify
from rtesi.inputs.meg_matching import is_meg
from rtesi.sensors.meg import meg_columns


def describe_streams(settings: Settings, scope: str) -> Iterator[str]:
    found = sorted(lsl.library().resolve_streams(1.5), key=lambda info: info.name())
    if not found:
        yield f"No stream was found, looking {scope}. Start the amplifier's LSL app."
    for info in found:
        yield lsl.summarize(info)
        yield from (f"  {line}" for line in _verdict(info, settings))
    if sum(lsl.fits(info, None) for info in found) > 1:
        yield "Several streams fit, so `rtesi run` needs --stream NAME."


def _verdict(info: Any, settings: Settings) -> Iterator[str]:
    pylsl = lsl.library()
    if lsl.is_text(info) or "MARKER" in info.type().upper():
        yield "markers, not EEG"
        return
    try:
        source = lsl.source_of(pylsl.StreamInlet(info, recover=False))
        if is_meg(source, settings):
            yield f"MEG, {len(meg_columns(source))} sensors: `rtesi run` needs --model, for their geometry"
            return
        channels, _ = identify(source, settings)
    except (pylsl.util.TimeoutError, pylsl.util.LostError):
        yield "cannot be used: it answers a search but not a connection. Open TCP ports 16572 to 16604 in its firewall."
        return
    except InputError as error:
        yield f"cannot be used: {error}"
        return
    yield f"would use {len(channels.names)} channels: {' '.join(channels.names)}"
    yield from (f"leaves out {label}: {reason}" for label, reason in channels.left_out.items())
    yield from (f"warning: {warning}" for warning in channels.warnings)
    unit = settings.input.unit or source.units[channels.columns[0]]
    yield (
        f"unit: {unit}"
        if parse_unit(unit)
        else "no known unit: it will be judged from the signal's size, unless input.unit is set"
    )
    if not lsl.fits(info, None):
        yield f"not of type EEG, so name it: --stream {info.name()!r}"
