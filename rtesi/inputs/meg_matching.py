"""Matching MEG to a subject model."""

from dataclasses import replace

import numpy as np

from rtesi.anatomy.helmet import Helmet, place_by_landmarks
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template, template_eigenmodes
from rtesi.config.settings import Settings
from rtesi.core.errors import InputError, did_you_mean
from rtesi.core.signals import Source, check_size
from rtesi.inputs.meg_header import array_of, check_geometry, is_placed, sensor_names
from rtesi.sensors.channels import MIN_ELECTRODES, Channels, count_known, rename
from rtesi.sensors.meg import MegArray, meg_columns, sensor_key

_MOVED_MM = 5.0  # About what a head drifts by within one run.


def is_meg(source: Source, settings: Settings, model: SubjectModel | None = None) -> bool:
    """By the setting, else by the model, else EEG unless there is only MEG."""
    wanted = settings.input.sensors
    if model is not None:
        kind = "meg" if model.meg else "eeg"
        if wanted not in (None, kind) or (kind == "eeg" and wanted is None and is_meg(source, settings)):
            raise InputError(
                f"The model is for {kind.upper()}, and the input is not. Make one for this input with `rtesi prepare "
                "--like`."
            )
        return kind == "meg"
    if wanted is not None:
        return wanted == "meg"
    columns = set(meg_columns(source))
    if len(columns) < MIN_ELECTRODES:
        return False
    others = [column for column in range(len(source.labels)) if column not in columns]
    typed = sum(source.types[column].strip().upper() == "EEG" for column in others)
    return max(typed, count_known([source.labels[c] for c in others], template().electrodes_mm)) < MIN_ELECTRODES


def identify_meg(source: Source, settings: Settings, model: SubjectModel | None = None) -> Channels:
    """The usable sensors, under the model's names if there is one."""
    check_size(source.name, len(source.labels), source.rate_hz)
    labels = rename(source, settings.input.channels, "input.channels") if settings.input.channels else source.labels
    if settings.cleaning.project_eyes:
        raise InputError("cleaning.project_eyes is for EEG. For MEG, store eye projectors in the recording.")
    known = {sensor_key(name): name for name in (model.electrodes if model else _placed_sensors(source))}
    excluded = {sensor_key(name): name for name in settings.cleaning.bad_channels}
    if unknown := excluded.keys() - {*known, *map(sensor_key, labels)}:
        name = excluded[min(unknown)]
        raise InputError(f"cleaning.bad_channels names {name}, which is not here. {did_you_mean(name, labels)}")
    used: dict[str, int] = {}
    left_out, declared = dict(source.left_out), set(meg_columns(source))
    for column, label in enumerate(labels):
        key = sensor_key(label)
        if source.types[column] == "bad":
            reason = "marked bad in the file"
        elif key not in known:
            reason = "not an MEG sensor" if column not in declared else "not in the model" if model else "no position"
        elif known[key] in used:
            reason = f"a duplicate of column {used[known[key]] + 1}"
        else:
            reason = "listed in cleaning.bad_channels" if key in excluded else source.unusable.get(column, "")
        if reason:
            left_out[label or f"column {column + 1}"] = reason
        else:
            used[known[key]] = column
    if len(used) < MIN_ELECTRODES:
        raise InputError(
            f"{source.name} has {len(used)} usable MEG sensors{' that the model knows' * bool(model)}; rtesi needs "
            f"{MIN_ELECTRODES}. Give a model made for this input, or set input.channels to the sensors' names in order."
        )
    names, columns = tuple(used), tuple(used.values())
    array, notes = _array_for(source, names, columns, model)
    return Channels(columns, names, tuple((name, "") for name in names), names, left_out, notes, array)


def _placed_sensors(source: Source) -> list[str]:
    if source.meg is None:
        raise InputError(
            f"{source.name} gives no MEG sensor positions or head position. Make a model from a recording of this "
            "session, with `rtesi prepare --like FILE --set input.sensors=meg`, and give it as --model."
            if meg_columns(source)
            else f"input.sensors is meg, but {source.name} declares no MEG channel. Leave it unset, or give --model."
        )
    info = source.meg.info
    check_geometry(info, source.name)
    return [name for name in sensor_names(info) if is_placed(info["chs"][info["ch_names"].index(name)])]


def _array_for(
    source: Source, names: tuple[str, ...], columns: tuple[int, ...], model: SubjectModel | None
) -> tuple[MegArray, tuple[str, ...]]:
    """A recording's own projectors and SSS outrank those of the one that the model was made from."""
    stored = model.meg.pick([model.electrodes.index(name) for name in names]) if model and model.meg else None
    channels = [source.meg.info["chs"][column] for column in columns] if source.meg else []
    if stored is not None and not (channels and all(map(is_placed, channels))):
        return stored, ()
    assert source.meg is not None
    own = array_of(source.meg, [channel["ch_name"] for channel in channels])
    notes = ["It was recorded with active shielding, and has not been through SSS."] * bool(
        source.meg.info.get("maxshield") and not own.span.size
    )
    if stored is None:
        return own, tuple(notes)
    if own.compensation != stored.compensation:
        raise InputError(
            f"{source.name} has compensation grade {own.compensation}, and the model {stored.compensation}. Make a "
            "model for this recording with `rtesi prepare --like`."
        )
    moved_mm = np.median(np.linalg.norm(own.positions_mm - stored.positions_mm, axis=1))
    if moved_mm > _MOVED_MM and not np.allclose(own.device_to_head, np.eye(4)):
        notes.append(f"The head is {moved_mm:.0f} mm from where the model has it. Make a model for this recording.")
    return replace(stored, span=own.span, projected_out=own.projected_out), tuple(notes)


def helmet_on_template(source: Source, channels: Channels) -> Helmet:
    assert source.meg is not None and channels.meg is not None
    info, standard = source.meg.info, template()
    placement = place_by_landmarks(info, standard.head.scalp, standard.fiducials_mm, same_head=False)
    return Helmet(info, channels, placement, standard.head)


def template_in(helmet: Helmet) -> SubjectModel:
    return helmet.model(template().cortex, template_eigenmodes(), template().cortex.positions_mm)
