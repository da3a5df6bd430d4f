"""Matching a stream or a recording to a subject model."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtesi.anatomy.coregistration import fit_to_scalp, snap_to_scalp
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.positions import Positions, from_montage, read_positions
from rtesi.anatomy.template import template, template_model
from rtesi.config.settings import Settings
from rtesi.config.setup import Setup
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.signals import Source, check_size
from rtesi.inputs.meg_matching import helmet_on_template, identify_meg, is_meg, template_in
from rtesi.inputs.noise_file import bad_in_noise
from rtesi.sensors.channels import MIN_ELECTRODES, Channels, count_known, rename, resolve_channels, spellings
from rtesi.sensors.labels import bare, tidy_labels, why_not_eeg
from rtesi.sensors.meg import meg_columns
from rtesi.sensors.numbering import biosemi_index, numbered_cap
from rtesi.sensors.scalp import check_shafts, not_scalp


def set_up(source: Source, settings: Settings, model: SubjectModel | None = None, noise_cov: Any = None) -> Setup:
    """As in MNE, a channel is left out if either the input or the noise covariance marks it as bad."""
    setup = _match(source, settings, model)
    if bad := bad_in_noise(setup, noise_cov):
        return _match(replace(source, unusable=source.unusable | bad), settings, model)
    return setup


def _match(source: Source, settings: Settings, model: SubjectModel | None) -> Setup:
    if is_meg(source, settings, model):
        channels = identify_meg(source, settings, model)
        if model is None:
            helmet = helmet_on_template(source, channels)
            model, channels = template_in(helmet), replace(channels, warnings=channels.warnings + helmet.warnings)
        return Setup(source, channels, replace(model.pick(channels.electrodes), meg=channels.meg), settings)
    if model is None:
        channels, positions = identify(source, settings)
        return Setup(source, channels, template_for(channels, positions), settings)
    channels = _identify_for(model, source, settings)
    return Setup(source, channels, model.pick(channels.electrodes), settings)


def identify(source: Source, settings: Settings, own_positions: bool = False) -> tuple[Channels, Positions | None]:
    """The usable channels, and their positions unless they have 10-05 names. This builds no model.

    With `own_positions`, those stored in a recording are used even where the names would do.
    """
    if is_meg(source, settings):
        return identify_meg(source, settings), None
    check_size(source.name, len(source.labels), source.rate_hz)
    try:
        return _identify_eeg(_scalp_only(source), settings, own_positions)
    except InputError as error:
        if len(meg_columns(source)) < MIN_ELECTRODES:
            raise
        raise InputError(f"{error} Or, to use its MEG, set input.sensors=meg.") from error


def _scalp_only(source: Source) -> Source:
    return replace(source, unusable=source.unusable | not_scalp(source))


def _identify_eeg(source: Source, settings: Settings, own_positions: bool) -> tuple[Channels, Positions | None]:
    standard = template().electrodes_mm
    labels, notes = _labels(source, settings)
    montage = settings.input.montage
    sidecar = _sidecar_positions(source, labels, notes) if source.positions_file and not montage else None
    if not montage and not sidecar and source.montage is None:
        notes += check_shafts(source.name, labels, spellings(standard))
        if montage := numbered_cap(labels, spellings(standard)) or "":
            notes.append(f"The labels were read as the sockets of a {montage} cap. Set input.montage if it is another.")
    named = labels
    positions = read_positions(montage) if montage else None
    if positions is not None:
        labels, in_order = _labels_for(positions, montage, replace(source, labels=tuple(labels)))
        notes += [f"The channels were given the electrodes of {montage} in order."] * in_order
        if not positions.measured and count_known(positions.names, standard) == len(positions.names):
            labels, positions = ([label if count_known([label], positions.names) else "" for label in labels], None)
    elif sidecar:
        positions = sidecar
    elif source.montage is not None and (own_positions or not _is_standard(labels, standard)):
        positions = from_montage(source.montage, source.name)
        notes.append("The electrodes were placed by the positions stored in the recording.")
    placed = positions.names if positions else standard
    channels = resolve_channels(source, labels, placed, settings.cleaning.bad_channels)
    notes += positions.warnings if positions else ()
    unplaced = [
        source.labels[column] or label
        for column, label in enumerate(named)
        if column not in channels.columns and count_known([label], standard)
        if not (count_known(labels[column : column + 1], placed) or why_not_eeg(source.types[column]))
    ]
    if unplaced:
        origin = Path(montage or source.name).name
        notes.append(f"{origin} has no position for {', '.join(unplaced)}, so they are left out.")
    return replace(channels, warnings=(*notes, *channels.warnings)), positions


def _sidecar_positions(source: Source, labels: list[str], notes: list[str]) -> Positions | None:
    """Those of a BIDS recording. No one asked for them, so where 10-05 names would do, a fault costs only a warning."""
    standard, name = template().electrodes_mm, Path(source.positions_file).name
    has_names = _is_standard(labels, standard)
    try:
        positions = read_positions(source.positions_file)
        if has_names:
            known = spellings(standard)
            positions = replace(positions, names=tuple(known.get(bare(own), own) for own in positions.names))
            placed, named = (resolve_channels(source, labels, names) for names in (positions.names, standard))
            if lacking := [source.labels[column] for column in named.columns if column not in placed.columns]:
                raise InputError(f"It has no position for {', '.join(lacking)}.")
            _on_template(placed, positions)
    except InputError as error:
        if not has_names:
            raise
        notes.append(f"{name} was not used, and the electrodes were placed by their names. {error}")
        return None
    if count_known(labels, positions.names) < MIN_ELECTRODES:
        notes.append(f"{name} was not used, since its names are not the channels'.")
        return None
    notes.append(f"The electrodes were placed by {name}.")
    return positions


def _is_standard(labels: list[str], standard: Collection[str]) -> bool:
    return count_known(labels, standard) >= max(MIN_ELECTRODES, len(labels) / 2)


def _labels(source: Source, settings: Settings) -> tuple[list[str], list[str]]:
    """The user's names or the source's own, and what was assumed of them."""
    labels = rename(source, settings.input.channels, "input.channels") if settings.input.channels else source.labels
    others = not_scalp(source)  # A depth contact's name must not count as an electrode's or a socket's.
    labels = ["" if column in others else label for column, label in enumerate(labels)]
    return tidy_labels(labels, spellings(template().electrodes_mm))


def _labels_for(positions: Positions, montage: str, source: Source) -> tuple[list[str], bool]:
    """The labels in the montage's terms, and whether they had to be given out in order."""
    labels, names = list(source.labels), positions.names
    sockets = [biosemi_index(label) for label in labels]
    if montage.startswith("biosemi") and {2, 3, 4} <= set(sockets):
        return [names[s] if s is not None and s < len(names) else "" for s in sockets], False
    if montage.startswith("GSN") and names[-1] == "Cz":  # EGI's reference goes by three names.
        labels = ["Cz" if bare(label) in (f"E{len(names)}", "VREF") else label for label in labels]
    if count_known(labels, names) >= MIN_ELECTRODES:
        return labels, False
    if _is_standard(labels, template().electrodes_mm):
        raise InputError(
            f"The montage {montage} has none of the names in {source.name} ({', '.join(labels[:4])}, ...). "
            "Leave it out, or give its electrodes the same names."
        )
    return rename(source, names, f"The montage {montage} (input.montage)"), True


def _identify_for(model: SubjectModel, source: Source, settings: Settings) -> Channels:
    check_size(source.name, len(source.labels), source.rate_hz)
    source, (labels, _) = _scalp_only(source), _labels(source, settings)
    if _is_standard(labels, template().electrodes_mm):
        source = replace(source, positions_file="")  # The model has the positions.
    try:
        channels, _ = identify(source, settings)
    except InputError:
        # The model may know electrodes that nothing else does.
        if count_known(labels, model.electrodes) < max(MIN_ELECTRODES, len(model.electrodes) / 2):
            raise
        return resolve_channels(source, labels, model.electrodes, settings.cleaning.bad_channels)
    if set(channels.electrodes) <= set(model.electrodes):
        return channels
    known = spellings(model.electrodes)
    missing = [name for name in channels.electrodes if bare(name) not in known]
    if len(missing) > len(channels.electrodes) / 5:
        model.pick(missing)
    channels = resolve_channels(source, labels, model.electrodes, settings.cleaning.bad_channels)
    notes = [f"The model has no {', '.join(missing)}, so they are left out."] if missing else []
    return replace(channels, warnings=(*notes, *channels.warnings))


def template_for(channels: Channels, positions: Positions | None) -> SubjectModel:
    if positions is None:
        return template_model(channels.electrodes)
    return template_model(channels.electrodes, _on_template(channels, positions))


def _on_template(channels: Channels, positions: Positions) -> Floats:
    head = template()
    fitted = fit_to_scalp(positions, head.head.scalp, head.fiducials_mm, head.electrodes_mm, same_head=False)
    rows = [positions.names.index(name) for name in channels.electrodes]
    return snap_to_scalp(channels.electrodes, fitted[rows], head.head.scalp)
