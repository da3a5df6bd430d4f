"""Loading liblsl with a private default, and finding streams with it."""

import os
import re
import socket
import sys
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from defusedxml import ElementTree

from rtesi.core.errors import InputError
from rtesi.core.signals import MIN_RATE_HZ, Source
from rtesi.inputs.description import describe, tree_of
from rtesi.system.files import cache_folder, replacing
from rtesi.system.text import read_text

SOURCES_TYPE = "Sources"
REPLAY_ID = "rtesi-replay-"  # How the source id of `rtesi replay` begins.
_SCOPE_VARIABLE = "RTESI_LSL_SCOPE"  # Set with LSLAPICFG when that is ours, so that child processes know.
_THIS_MACHINE = "on this machine only (add --peer HOST or --lan to look further)"
_HAS_INT64 = sys.platform != "win32" and sys.maxsize > 2**32


def _user_config() -> str | None:
    places = (os.environ.get("LSLAPICFG", ""), "lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
    return next((place for place in places if place and Path(place).expanduser().is_file()), None)


def configure(peers: Sequence[str] = (), lan: bool = False) -> str:
    """Say where streams are looked for. It must be called before liblsl is first used, which reads its file once."""
    if _SCOPE_VARIABLE in os.environ:
        return os.environ[_SCOPE_VARIABLE]
    if config := _user_config():
        return f"where {config} says" + (", which overrules --peer and --lan" if peers or lan else "")
    if bad := [peer for peer in peers if not re.fullmatch(r"[\w.:-]+", peer)]:
        raise InputError(f"--peer {bad[0]} is not a host name or an address. Give one for each --peer.")
    # One bad line, even a comment, and liblsl would fall back to multicast across the site.
    lines = ["[ports]", "IPv6 = disable", "[multicast]", f"ResolveScope = {'site' if lan else 'machine'}"]
    lines += [] if peers or lan else ["ListenAddress = 127.0.0.1"]
    lines += ["[lab]", f"KnownPeers = {{{', '.join(['127.0.0.1', *peers])}}}", "[log]", "level = -3", ""]
    content = "\n".join(lines).encode()
    path = cache_folder() / re.sub(r"[^\w.-]", "_", "-".join(["lsl", "lan" if lan else "local", *peers])[:200] + ".cfg")
    try:
        if not path.exists() or path.read_bytes() != content:  # Another bed may have it open.
            with replacing(path) as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Set RTESI_CACHE to a writable folder.") from error
    scope = "on the local network" if lan else f"on this machine and {', '.join(peers)}" if peers else _THIS_MACHINE
    os.environ.update({"LSLAPICFG": str(path), _SCOPE_VARIABLE: scope})
    return scope


@cache
def library() -> Any:
    """The pylsl module."""
    configure()
    try:
        import pylsl
    except RuntimeError as error:
        raise InputError(
            "pylsl has no liblsl for this platform. Install one (`conda install -c conda-forge liblsl`, or "
            "`pip install mne-lsl`, which bundles it) and set PYLSL_LIB to its path."
        ) from error
    # On Windows liblsl takes a path in the narrow code page. Finding no file there, it would search the whole site.
    if sys.platform == "win32" and not str(path := Path(_user_config() or "").expanduser()).isascii():
        try:
            pylsl.set_config_content(read_text(path))
        except NotImplementedError as error:
            raise InputError(f"This liblsl cannot open {path}. Unset PYLSL_LIB, to use pylsl's own.") from error
    return pylsl


def is_text(info: Any) -> bool:
    return bool(info.channel_format() == library().cf_string)


def why_unreadable(info: Any) -> str:
    """Nothing if pylsl can pull its samples here."""
    if _HAS_INT64 or info.channel_format() != library().cf_int64:
        return ""
    return f"{info.name()} sends int64, which pylsl cannot read on this system. Set its sender to int32 or double64."


def is_local(info: Any) -> bool:
    return bool(info.hostname() == socket.gethostname())


def is_meg(info: Any) -> bool:
    return not is_text(info) and info.type().strip().upper() == "MEG"


def fits(info: Any, name: str | None) -> bool:
    """Filtered here, since liblsl would put a name into XPath unescaped."""
    if name is not None:
        return bool(info.name() == name)
    kind = info.type().strip().upper()
    return not is_text(info) and (kind == "EEG" or (not kind and info.nominal_srate() >= MIN_RATE_HZ))


def summarize(info: Any) -> str:
    size = f"{info.channel_count()} channels, {info.nominal_srate():g} Hz"
    return f"{info.name()} ({info.type() or 'no type'}, {size}, on {info.hostname()})"


def choose(found: Sequence[Any], name: str | None) -> Any | None:
    """With no name, a stream of type MEG is taken only if there is none of EEG."""
    fitting = [info for info in found if fits(info, name)] or [info for info in found if name is None and is_meg(info)]
    if len(fitting) > 1:
        remedy = "Give each sender its own name." if name else "Choose one with --stream NAME."
        raise InputError(f"Several streams fit: {'; '.join(map(summarize, fitting))}. {remedy}")
    return fitting[0] if fitting else None


def source_of(inlet: Any, timeout_s: float = 3.0) -> Source:
    """Only an inlet has a stream's full description."""
    info = inlet.info(timeout_s)
    if is_text(info):
        raise InputError(
            f"{info.name()} carries text, not EEG. Choose another with --stream; `rtesi streams` lists them."
        )
    if reason := why_unreadable(info):
        raise InputError(reason)
    try:
        description = tree_of(ElementTree.fromstring(info.as_xml()))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(
            f"The description of {info.name()} is not valid XML ({error}). Correct it in the sender."
        ) from error
    assert isinstance(description, dict)
    return describe(description)


def open_outlet(
    source: Source, kind: str, text: bool = False, buffer_s: int = 360, facts: Mapping[str, str] | None = None
) -> Any:
    """Any `facts` go into the description, under `rtesi`."""
    pylsl = library()
    info = pylsl.StreamInfo(
        source.name, kind, len(source.labels), source.rate_hz, "string" if text else "float32", source.source_id
    )
    channels = info.desc().append_child("channels")
    for label, channel_type, unit, scale in zip(source.labels, source.types, source.units, source.scales, strict=True):
        channel = channels.append_child("channel")
        for tag, value in (
            ("label", label),
            ("type", channel_type),
            ("unit", unit),
            ("scaling_factor", repr(scale) * (scale != 1)),
        ):
            if value:
                channel.append_child_value(tag, "".join(filter(str.isprintable, value)))
    if facts:
        own = info.desc().append_child("rtesi")
        for tag, value in facts.items():
            own.append_child_value(tag, value)
    return pylsl.StreamOutlet(info, max_buffered=buffer_s)


def marker_outlet(name: str, source_id: str) -> Any:
    return open_outlet(Source(name, 0.0, ("marker",), ("Marker",), ("",), (1.0,), source_id), "Markers", text=True)
