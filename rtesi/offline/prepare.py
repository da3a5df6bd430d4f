"""Making a subject model from electrodes and, if there is one, the patient's own anatomy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs

from rtesi.anatomy.aseg import aseg_of, read_subcortex
from rtesi.anatomy.atlas import with_annotation
from rtesi.anatomy.connectome import read_connectome
from rtesi.anatomy.coregistration import apply_transform, fit_to_scalp, snap_to_scalp
from rtesi.anatomy.eigenmodes import compute_eigenmodes
from rtesi.anatomy.forward import model_from_forward, read_forward
from rtesi.anatomy.freesurfer import read_subject
from rtesi.anatomy.head import Conductor, Surface
from rtesi.anatomy.helmet import Helmet, Placement, place_by_landmarks, place_by_transform
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.model_file import write_model
from rtesi.anatomy.mri import read_mri
from rtesi.anatomy.positions import Positions, read_positions
from rtesi.anatomy.subcortex import with_subcortex
from rtesi.anatomy.template import template, template_leadfield, template_subcortex
from rtesi.config.profiles import load_settings
from rtesi.config.settings import Settings
from rtesi.core.arguments import checked
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Source
from rtesi.inputs.formats.mne_raw import source_of_evoked
from rtesi.inputs.matching import identify, template_for
from rtesi.inputs.meg_matching import helmet_on_template, template_in
from rtesi.inputs.recordings import open_recording, read_evoked
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters
from rtesi.messages.cautions import DEEP_CAUTION
from rtesi.offline.operator import operator_after
from rtesi.sensors.channels import Channels, spellings
from rtesi.sensors.labels import parse_label
from rtesi.sensors.meg import sensor_key
from rtesi.system.terminal import progress

Where = str | Path | None


@dataclass(frozen=True)
class Prepared:
    model: SubjectModel
    scalp: Surface | None
    warnings: tuple[str, ...] = ()
    leadfield_of: Callable[[Floats, Floats], Floats] | None = None  # Other dipoles, from their places and normals.


@checked
def prepare(
    *,
    like: Where = None,
    montage: Where = None,
    subject: Where = None,
    trans: Where = None,
    forward: Any = None,
    annot: Where = None,
    connectome: Where = None,
    subcortex: bool = False,
    settings: Mapping[str, Any] | None = None,
) -> SubjectModel:
    """Make a subject model, as `rtesi prepare` does.

    Parameters
    ----------
    like : str or Path, optional
        A recording whose channels the model is for. For MEG it also gives the sensors' and the head's positions.
    montage : str or Path, optional
        An MNE montage's name, or a file of electrode positions.
    subject : str or Path, optional
        A FreeSurfer subject's folder. The default is the template head.
    trans : str or Path, optional
        An MNE ``-trans.fif`` from the digitised positions to the MRI.
    forward : mne.Forward, str or Path, optional
        An MNE forward solution, or its ``-fwd.fif``, to take the lead field from.
    annot : str or Path, optional
        A FreeSurfer annotation that names the regions.
    connectome : str or Path, optional
        A connectome for the ``cem`` methods.
    subcortex : bool
        Add the hippocampus, the amygdala and the thalamus of each side.
    settings : mapping, optional
        Dotted names and their values, as `--set` takes them: ``{"cleaning.mains_hz": 50}``.

    Returns
    -------
    SubjectModel
        To pass on as `model`, or to `save_model`.

    Examples
    --------
    >>> model = rtesi.prepare(like="seizure.edf")
    """
    return build(like, montage, subject, trans, forward, annot, connectome, settings, subcortex).model


def build(
    like: Where,
    montage: Where,
    subject: Where,
    trans: Where,
    forward: Any,
    annot: Where,
    connectome: Where,
    overrides: Mapping[str, Any] | None,
    subcortex: bool = False,
    learn: bool = False,
) -> Prepared:
    if learn and not like:
        raise InputError("--learn needs a recording to learn from. Give it with --like.")
    if not (like or montage or forward):
        raise InputError("Which electrodes? Give --like RECORDING, --montage NAME_OR_FILE or --forward FILE.")
    if trans and (forward or not subject):
        raise InputError("--trans places electrodes on the head of --subject. Give both, and no --forward.")
    if subcortex and forward:
        raise InputError("--forward has no fields for the deep structures. Leave it out, or leave out --subcortex.")
    settings = load_settings("replay", {**(overrides or {}), **({"input.montage": str(montage)} if montage else {})})
    folder, source = Path(subject) if subject else None, _source(like, montage, settings) if like or montage else None
    channels, positions = identify(source, settings, own_positions=bool(subject)) if source else (None, None)
    deep = (read_subcortex(aseg_of(folder)) if folder else template_subcortex()) if subcortex else None
    if forward:
        made = _from_forward(forward, channels, folder, settings)
    else:
        assert source is not None and channels is not None
        if channels.meg:
            made = _in_helmet(folder, source, channels, trans)
        else:
            made = _from_subject(folder, channels, positions, trans) if folder else _from_template(channels, positions)
    model, warnings = made.model, (*(channels.warnings if channels else ()), *made.warnings)
    if folder:
        try:
            model = replace(model, mri=read_mri(folder, model.cortex))
        except InputError as error:  # Everything but the slices and the NIfTI works without it.
            warnings += (f"{error} So the model has no MRI: slices show outlines, and no NIfTI can be written.",)
    if annot:
        model = replace(model, cortex=with_annotation(model.cortex, Path(annot)))
    if connectome:
        model = replace(model, connectome=read_connectome(Path(connectome), model.cortex))
    if deep is not None:
        assert made.leadfield_of is not None
        model = with_subcortex(model, deep, made.leadfield_of(deep.positions_mm, deep.normals))
        warnings += (DEEP_CAUTION,)
    if learn and like:
        model = _taught(model, Path(like), settings)
    return Prepared(model, made.scalp, warnings)


def _taught(model: SubjectModel, path: Path, settings: Settings) -> SubjectModel:
    adaptive = structs.replace(settings, inverse=structs.replace(settings.inverse, method="adaptive"))
    taught = operator_after(open_recording(path, settings.input), model, adaptive).model
    if taught.learnt is None:
        raise InputError(f"{path} has no steady EEG outside seizures to learn from. Give a minute of rest with --like.")
    return taught


@checked
def save_model(model: SubjectModel, path: str | Path) -> None:
    """Write a subject model as one versioned file with no pickle in it.

    Parameters
    ----------
    model : SubjectModel
        From `prepare`.
    path : str or Path
        The file, by custom ending in ``.rtesi``.

    Examples
    --------
    >>> rtesi.save_model(rtesi.prepare(like="seizure.edf"), "copy.rtesi")
    """
    inverter, white = Inverter(model), model.sensors.whitener()
    methods = {"gem": InverseParameters(method="gem"), "standardized": InverseParameters(method="auto")}
    methods |= {"adaptive": InverseParameters(method="adaptive")} if model.learnt else {}
    inverses = {name: inverter.build(method, white, learnt=model.learnt) for name, method in methods.items()}
    write_model(model, Path(path), {name: inverse.vertices for name, inverse in inverses.items()})


def _source(like: Where, montage: Where, settings: Settings) -> Source:
    if like:
        evoked = read_evoked(Path(like))
        if evoked:
            return source_of_evoked(evoked[0], Path(like).name)
        return open_recording(Path(like), settings.input).source
    names = read_positions(str(montage)).names
    return Source(str(montage), 250.0, names, ("",) * len(names), ("",) * len(names), (1.0,) * len(names))


def _from_template(channels: Channels, positions: Positions | None) -> Prepared:
    model = template_for(channels, positions)
    return Prepared(model, template().head.scalp, (), lambda *_: template_leadfield(model.electrodes_mm, deep=True))


def _in_helmet(folder: Path | None, source: Source, channels: Channels, trans: Where) -> Prepared:
    if folder is None:
        helmet = helmet_on_template(source, channels)
        return Prepared(template_in(helmet), template().head.scalp, helmet.warnings, helmet.leadfield)
    assert source.meg is not None
    subject, info = read_subject(folder), source.meg.info
    scalp = subject.head.scalp
    if trans:
        placement = place_by_transform(Path(trans))
    else:
        fiducials_mm = scalp.project(subject.from_template(template().fiducials_mm))
        placement = place_by_landmarks(info, scalp, fiducials_mm, same_head=True)
    helmet = Helmet(info, channels, placement, subject.head)
    model = helmet.model(subject.cortex, compute_eigenmodes(subject.cortex), subject.dipoles_mm)
    return Prepared(model, scalp, helmet.warnings, helmet.leadfield)


def _from_subject(folder: Path, channels: Channels, positions: Positions | None, trans: Where) -> Prepared:
    subject, standard = read_subject(folder), template()
    scalp, names = subject.head.scalp, channels.electrodes
    usual_mm = dict(
        zip(
            standard.electrodes_mm,
            scalp.project(subject.from_template(np.array(list(standard.electrodes_mm.values())))),
            strict=True,
        )
    )
    if positions is None and trans:
        raise InputError("--trans needs digitised electrodes. Give them with --montage FILE, or leave --trans out.")
    if positions is None:
        electrodes_mm = np.array([usual_mm[name] for name in names])
    else:
        fiducials_mm = scalp.project(subject.from_template(standard.fiducials_mm))
        fitted = (
            apply_transform(positions, Path(trans))
            if trans
            else fit_to_scalp(positions, scalp, fiducials_mm, usual_mm, positions.measured)
        )
        electrodes_mm = snap_to_scalp(names, fitted[[positions.names.index(name) for name in names]], scalp)
    dipoles_mm = subject.dipoles_mm
    with progress("Solving the head model", None):
        leadfield_of = partial(Conductor(subject.head).leadfield, electrodes_mm)
        leadfield = leadfield_of(dipoles_mm, subject.cortex.normals)
    model = SubjectModel(subject.cortex, compute_eigenmodes(subject.cortex), names, electrodes_mm, leadfield)
    return Prepared(model, scalp, (), leadfield_of)


def _from_forward(given: Any, channels: Channels | None, subject: Path | None, settings: Settings) -> Prepared:
    wanted = settings.input.sensors
    forward = read_forward(given, bool(channels.meg) if channels else wanted == "meg" if wanted else None)
    info = forward["info"]
    if is_meg := "eeg" not in info.get_channel_types():
        own = {sensor_key(name): name for name in (channels.electrodes if channels else ())}
        names = tuple(own.get(sensor_key(label), label) for label in info["ch_names"])
    else:
        known = spellings(template().electrodes_mm)
        names = tuple((parse_label(label, known) or (label,))[0] for label in info["ch_names"])
    if channels is not None and (missing := [name for name in channels.electrodes if name not in names]):
        raise InputError(
            f"The forward solution has {len(names)} {'MEG' if is_meg else 'EEG'} channels and the recording "
            f"{len(channels.electrodes)}, of which it lacks {', '.join(missing[:8])}. Compute it for this recording's "
            "channels."
        )
    if is_meg and channels is None:
        raise InputError("An MEG forward solution does not hold the projectors or the SSS. Add --like RECORDING.")
    model = model_from_forward(forward, names, subject)
    model = model.pick(channels.electrodes) if channels else model
    if channels is not None and channels.meg is not None:
        sensors_mm = Placement(np.linalg.inv(forward["mri_head_t"]["trans"])).in_mri_mm(channels.meg.positions_mm)
        leadfield = (model.leadfield * channels.meg.gains[:, None]).astype(np.float32)
        model = replace(model, electrodes_mm=sensors_mm, leadfield=leadfield, meg=channels.meg)
    note = "Regions were named after the nearest template cortex. Add --subject for exact ones."
    return Prepared(model, None, () if subject else (note,))
