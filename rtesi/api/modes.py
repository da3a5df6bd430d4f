"""From eigenmode amplitudes to vertices."""

from typing import Any

from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template_model
from rtesi.core.arguments import are_labels, checked
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.inverse.mode_basis import mode_maps


@checked
def mode_basis(modes: Any, model: SubjectModel | None = None) -> Floats:
    """Give the matrix that turns the amplitudes of ``output.sources = "modes"`` into every vertex's activity.

    It is the same for the whole run, whichever electrodes go bad.

    Parameters
    ----------
    modes : pylsl.StreamInfo or sequence of str
        ``inlet.info()`` of the sources outlet, or the names of the columns. Only the first lets a wrong `model` be
        noticed.
    model : SubjectModel, optional
        The one that the run was given. The default is the template head.

    Returns
    -------
    array, shape (modes, vertices)
        float32. ``amplitudes @ basis`` is (samples, vertices) in A·m, in the model's order: left hemisphere first.

    Examples
    --------
    >>> pipeline = rtesi.Pipeline(raw.ch_names, raw.info["sfreq"], unit="V", settings={"output.sources": "modes"})
    >>> basis = rtesi.mode_basis(pipeline.source_names)
    >>> (pipeline.push(raw.get_data(stop=100).T).sources @ basis).shape
    (100, 20484)
    """
    model = model or template_model(["Cz"])  # No mode depends on the electrodes.
    if not hasattr(modes, "desc"):
        if not are_labels(modes):
            raise InputError("Give the names of the modes as a list, or the inlet.info() of the sources outlet.")
        return mode_maps(model, modes)
    modes_id = modes.desc().child("rtesi").child_value("modes_id")
    if not modes_id:
        raise InputError(f"This description of {modes.name()} names no modes. Give inlet.info() of a sources outlet.")
    if modes_id != model.modes_id:
        raise InputError(f"{modes.name()} was computed on another head. Give that run's model, from load_model.")
    return mode_maps(model, modes.get_channel_labels())
