"""Turning a profile and `section.key=value` overrides into settings."""

import hashlib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtesi.config.settings import Settings
from rtesi.core.arguments import is_instance
from rtesi.core.errors import InputError, did_you_mean
from rtesi.system.files import cache_folder, replacing
from rtesi.system.text import read_text

_SHIPPED = Path(__file__).parents[1] / "shipped_profiles"
PROFILE_FOLDER = _SHIPPED if _SHIPPED.is_dir() else Path(__file__).parents[2] / "profiles"
PROFILE_VERSION = 1
_LISTS_OF_TABLES = ("trigger.when", "trigger.conditions")

FIELDS: dict[str, Any] = {
    f"{section.name}.{field.name}": field.type
    for section in msgspec.structs.fields(Settings)
    for field in msgspec.structs.fields(section.type)
}


def load_settings(profile: str | Path = "replay", overrides: Mapping[str, Any] | None = None) -> Settings:
    """A shipped profile's name or a TOML file, with overrides such as `{"inverse.method": "auto"}`."""
    sections: dict[str, dict[str, Any]] = {}
    for name, value in (_read_profile(profile) | dict(overrides or {})).items():
        if name not in FIELDS:
            raise InputError(f"There is no setting {name}. {did_you_mean(name, FIELDS)}")
        section, key = name.split(".")
        sections.setdefault(section, {})[key] = _plain(value)
    try:
        return msgspec.convert(sections, Settings)
    except msgspec.ValidationError as error:
        raise InputError(_explain(str(error), sections)) from error


def _plain(value: Any) -> Any:
    """Python may give NumPy's numbers and arrays, paths, and MNE's Covariance, none of which a profile can hold."""
    if is_instance(value, "Covariance"):
        return str(_stored(value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {_plain(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _stored(covariance: Any) -> Path:
    """In the cache, so that a run's summary and its recording can name the very one that it used."""
    facts = [covariance.ch_names, covariance["bads"], int(covariance.nfree)]
    digest = hashlib.sha256(repr(facts).encode() + covariance.data.tobytes()).hexdigest()[:16]
    if not (path := cache_folder() / f"noise-{digest}-cov.fif").exists():
        try:
            covariance.save(partial := path.with_name(f".{os.getpid()}-{path.name}"), overwrite=True, verbose="error")
            partial.replace(path)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}. Set RTESI_CACHE to a writable folder.") from error
    return path


def dotted(settings: Settings) -> dict[str, Any]:
    """Every setting by its dotted name, as plain JSON values, which `load_settings` takes back."""
    sections = msgspec.to_builtins(settings, enc_hook=lambda kind: f"{kind.__module__}:{kind.__qualname__}")
    values = {f"{section}.{key}": value for section, table in sections.items() for key, value in table.items()}
    return {name: value for name, value in values.items() if value != float("inf")}  # JSON has no infinity.


def write_profile(path: Path, settings: Settings, remarks: Iterable[str]) -> None:
    """With only the settings that are not at their defaults."""
    import tomli_w

    def given(value: Any) -> Any:
        """TOML has no null."""
        if isinstance(value, dict):
            return {key: given(each) for key, each in value.items() if each not in (None, "", {})}
        return [given(each) for each in value] if isinstance(value, list | tuple) else value

    sections, defaults = (msgspec.to_builtins(each) for each in (settings, Settings()))
    tables = {
        name: {key: given(value) for key, value in section.items() if value != defaults[name][key]}
        for name, section in sections.items()
    }
    text = tomli_w.dumps({"version": PROFILE_VERSION} | {name: table for name, table in tables.items() if table})
    try:
        with replacing(path) as file:
            file.write("".join([*(f"# {' '.join(remark.split())}\n" for remark in remarks), text]).encode())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set {assignment} has no value. Write --set section.key=VALUE.")
        try:
            overrides[name] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            # A shell strips the quotes from method="gem" and from ["Fp1","Fp2"].
            is_list = text.startswith("[") and text.endswith("]")
            overrides[name] = [item.strip() for item in text[1:-1].split(",")] if is_list else text
    return overrides


def _read_profile(profile: str | Path) -> dict[str, Any]:
    shipped = {path.stem: path for path in sorted(PROFILE_FOLDER.glob("*.toml"))}
    path = shipped.get(str(profile), Path(profile))
    if not path.exists():
        raise InputError(f"There is no profile {profile}. Give a TOML file, or one of {', '.join(shipped)}.")
    try:
        tables = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"The profile {path} is not valid TOML: {error}. "
            "Put text in straight quotes, Windows paths in single quotes, and write decimals with a point."
        ) from error
    if (version := tables.pop("version", PROFILE_VERSION)) != PROFILE_VERSION:
        raise InputError(f"The profile {path} has version {version!r}, not {PROFILE_VERSION}. Mend it, or upgrade.")
    values: dict[str, Any] = {}
    for section, table in tables.items():
        is_table = isinstance(table, dict)
        values |= {f"{section}.{key}": value for key, value in table.items()} if is_table else {section: table}
    return values


def choices_of(annotation: Any) -> list[Any]:
    """The values of a setting that takes one of a few; empty for any other."""

    def walk(info: Any) -> list[Any]:
        nested = [info.type] if isinstance(info, msgspec.inspect.Metadata) else getattr(info, "types", [])
        return [*getattr(info, "values", []), *(value for inner in nested for value in walk(inner))]

    return walk(msgspec.inspect.type_info(annotation))


def _explain(problem: str, sections: dict[str, dict[str, Any]]) -> str:
    cause, _, where = problem.partition(" - at `$.")
    name = re.split(r"[`\[]", where)[0]
    if name not in FIELDS:
        return f"In [{name}], {cause}."
    section, key = name.split(".")
    if name in _LISTS_OF_TABLES:
        where, cause = where.rstrip("`"), cause.replace("`", "")
        return f"{where} is wrong: {cause}. It is a list of tables, counted from 0, which docs/settings.md describes."
    choices = choices_of(FIELDS[name])
    remedy = f"Choose from {', '.join(map(str, choices))}" if choices else cause.replace("`", "")
    return f"The setting {name} cannot be {sections[section][key]!r}. {remedy}."
