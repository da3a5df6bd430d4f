"""Making a subject model from electrodes and, if there is one, the patient's own anatomy."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtesi.anatomy.atlas import with_annotation
from rtesi.anatomy.connectome import read_connectome
from rtesi.anatomy.coregistration import apply_transform, fit_to_scalp, snap_to_scalp
from rtesi.anatomy.eigenmodes import compute_eigenmodes
from rtesi.anatomy.forward import model_from_forward, read_forward
from rtesi.anatomy.freesurfer import read_subject
from rtesi.anatomy.head import Conductor, Surface
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.model_file import write_model
from rtesi.anatomy.positions import Positions, read_positions
from rtesi.anatomy.template import template
from rtesi.config.profiles import load_settings
from rtesi.core.errors import InputError
from rtesi.core.signals import Source
from rtesi.inputs.formats.mne_raw import source_of
from rtesi.inputs.matching import identify, template_for
from rtesi.inputs.recordings import open_recording, read_evoked, suffix_of
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters
from rtesi.sensors.channels import Channels, spellings
from rtesi.sensors.labels import parse_label
from rtesi.system.terminal import progress

Where = str | Path | None


@dataclass(frozen=True)
class Prepared:
    model: SubjectModel
    scalp: Surface | None
    warnings: tuple[str, ...]


def prepare(
    *,
    like: Where = None,
    montage: Where = None,
    subject: Where = None,
    trans: Where = None,
    forward: Where = None,
    annot: Where = None,
    connectome: Where = None,
    settings: Mapping[str, Any] | None = None,
) -> SubjectModel:
    """Make a subject model, as `rtesi prepare` does.

    Parameters
    ----------
    like : str or Path, optional
        A recording whose channels the model is for.
    montage : str or Path, optional
        An MNE montage's name, or a file of electrode positions.
    subject : str or Path, optional
        A FreeSurfer subject's folder. The default is the template head.
    trans : str or Path, optional
        An MNE ``-trans.fif`` from the digitised positions to the MRI.
    forward : str or Path, optional
        An MNE ``-fwd.fif`` to take the lead field from.
    annot : str or Path, optional
        A FreeSurfer annotation that names the regions.
    connectome : str or Path, optional
        A connectome for the ``cem`` methods.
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
    return build(like, montage, subject, trans, forward, annot, connectome, settings).model


def build(
    like: Where,
    montage: Where,
    subject: Where,
    trans: Where,
    forward: Where,
    annot: Where,
    connectome: Where,
    overrides: Mapping[str, Any] | None,
) -> Prepared:
    if not (like or montage or forward):
        raise InputError("Which electrodes? Give --like RECORDING, --montage NAME_OR_FILE or --forward FILE.")
    if trans and (forward or not subject):
        raise InputError("--trans places electrodes on the head of --subject. Give both, and no --forward.")
    found = _electrodes(like, montage, overrides, own_positions=bool(subject)) if like or montage else None
    warnings = found[0].warnings if found else ()
    scalp: Surface | None
    if forward:
        model, scalp = (
            _from_forward(Path(forward), found[0] if found else None, Path(subject) if subject else None),
            None,
        )
        warnings += (
            () if subject else ("Regions were named after the nearest template cortex. Add --subject for exact ones.",)
        )
    else:
        assert found is not None
        model, scalp = (
            _from_subject(Path(subject), *found, trans) if subject else (template_for(*found), template().head.scalp)
        )
    if annot:
        model = replace(model, cortex=with_annotation(model.cortex, Path(annot)))
    if connectome:
        model = replace(model, connectome=read_connectome(Path(connectome), model.cortex))
    return Prepared(model, scalp, warnings)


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
    write_model(model, Path(path), {name: inverter.build(method, white).vertices for name, method in methods.items()})


def _electrodes(
    like: Where, montage: Where, overrides: Mapping[str, Any] | None, own_positions: bool
) -> tuple[Channels, Positions | None]:
    settings = load_settings("replay", {**(overrides or {}), **({"input.montage": str(montage)} if montage else {})})
    if like:
        evoked = read_evoked(Path(like)) if suffix_of(Path(like)) == ".fif" else None
        source = (
            source_of(evoked[0].info, Path(like).name) if evoked else open_recording(Path(like), settings.input).source
        )
    else:
        names = read_positions(str(montage)).names
        source = Source(str(montage), 250.0, names, ("",) * len(names), ("",) * len(names), (1.0,) * len(names))
    return identify(source, settings, own_positions)


def _from_subject(
    folder: Path, channels: Channels, positions: Positions | None, trans: Where
) -> tuple[SubjectModel, Surface]:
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
        leadfield = Conductor(subject.head).leadfield(electrodes_mm, dipoles_mm, subject.cortex.normals)
    return SubjectModel(subject.cortex, compute_eigenmodes(subject.cortex), names, electrodes_mm, leadfield), scalp


def _from_forward(path: Path, channels: Channels | None, subject: Path | None) -> SubjectModel:
    forward, known = read_forward(path), spellings(template().electrodes_mm)
    names = tuple((parse_label(label, known) or (label,))[0] for label in forward["info"]["ch_names"])
    if channels is not None and (missing := [name for name in channels.electrodes if name not in names]):
        raise InputError(
            f"The forward solution has {len(names)} EEG channels and the recording {len(channels.electrodes)}, of "
            "which "
            f"it lacks {', '.join(missing[:8])}. Compute it for this recording's channels."
        )
    model = model_from_forward(forward, names, subject)
    return model.pick(channels.electrodes) if channels else model
