"""The inverse operator as an object, for single trials and for storing what it has learnt."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.config.profiles import load_settings
from rtesi.config.settings import Settings
from rtesi.config.setup import Setup
from rtesi.core.arguments import checked
from rtesi.core.arrays import Floats
from rtesi.core.covariance import INDEPENDENT_PER_S, covariance_of, shrunk
from rtesi.core.errors import InputError
from rtesi.core.spectra import spectrum
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.mne_raw import MneRecording, source_of
from rtesi.inputs.matching import set_up
from rtesi.inputs.noise_file import names_file, read_noise
from rtesi.inputs.recordings import open_recording
from rtesi.inverse.adaptive import learnt_at_once
from rtesi.inverse.linear import METHODS, Inverter
from rtesi.inverse.mode_basis import MODE_METHODS
from rtesi.outputs.stc import factored_estimates
from rtesi.pipeline.lanes import Lanes
from rtesi.sensors.space import SensorSpace, sensor_space
from rtesi.tracking.imaging import Imaging

_POLL_S = 5.0  # How often a recording's good electrodes are noted.


class InverseOperator:
    """One fixed linear map from channels to the cortex. `inverse_operator` and `Pipeline.operator` give one.

    Attributes
    ----------
    channels : tuple of str
        The labels of the channels that it takes, in order. They are in SI units, with the reference as recorded.
    method, unit : str
        The unit is ``"A·m"`` or ``"standardized"``.
    model : SubjectModel
        With what ``adaptive`` has learnt. A run that is given this model starts from this operator.
    """

    def __init__(self, setup: Setup, sensors: SensorSpace, imaging: Imaging) -> None:
        channels, self._inverse = setup.channels, imaging.chosen
        self._to_electrodes = _to_electrodes(setup, sensors)
        self.channels: tuple[str, ...] = tuple(setup.source.labels[column] for column in channels.columns)
        self.method: str = setup.settings.inverse.method
        self.unit: str = METHODS[setup.settings.inverse.method].unit
        self.model: SubjectModel = replace(setup.model, learnt=imaging.learnt or setup.model.learnt)

    def matrix(self, sources: Literal["vertices", "parcels", "regions", "modes"] = "vertices") -> Floats:
        """Give it as an array.

        Parameters
        ----------
        sources : str
            ``"vertices"``, ``"parcels"``, ``"regions"`` or ``"modes"``, each in the model's order.

        Returns
        -------
        array, shape (channels, sources)
            ``samples @ matrix`` is source activity. The rows of bad channels are zero.

        Examples
        --------
        >>> rtesi.inverse_operator(raw).matrix("regions").shape
        (19, 68)
        """
        kinds = ["vertices", "parcels", "regions", *["modes"] * (self.method in MODE_METHODS)]
        if sources not in kinds:
            raise InputError(f"The operator of {self.method} has no {sources!r}. Choose from {', '.join(kinds)}.")
        return self._to_electrodes @ getattr(self._inverse, sources).kernel

    def apply(self, data: Any) -> Any:
        """Map every sample onto every vertex. Nothing is filtered, so high-pass the data first.

        Parameters
        ----------
        data : mne.Epochs, mne.Evoked or mne.io.Raw
            With the operator's `channels`.

        Returns
        -------
        mne.SourceEstimate, or for Epochs a list with one for each trial
            Each takes little memory until its ``data`` is read.

        Examples
        --------
        >>> epochs = mne.make_fixed_length_epochs(raw, 2.0, verbose="error")
        >>> rtesi.inverse_operator(raw).apply(epochs)[0].data.shape[0]
        20484
        """
        import mne

        if not isinstance(data, mne.BaseEpochs | mne.Evoked | mne.io.BaseRaw):
            raise InputError(f"Cannot map a {type(data).__name__}. Give Epochs, an Evoked or a Raw, or use `matrix`.")
        is_used = np.abs(self._to_electrodes).max(axis=1) > 1e-9 * np.abs(self._to_electrodes).max()
        used = [label for label, is_in in zip(self.channels, is_used, strict=True) if is_in]
        if lacking := [label for label in used if label not in data.ch_names or label in data.info["bads"]]:
            raise InputError(
                f"The operator uses {', '.join(lacking)}, which the data lacks or marks as bad. Make one from it."
            )
        with mne.use_log_level("error"):
            samples = data.get_data(picks=used)
        operator = self._inverse.vertices
        components = (self._to_electrodes[is_used] @ operator.spatial).T @ samples
        trials = components.reshape(-1, *components.shape[-2:])
        estimates = factored_estimates(self.model.cortex, operator.sources, trials, data.times[0], data.info["sfreq"])
        return estimates if isinstance(data, mne.BaseEpochs) else estimates[0]


def _to_electrodes(setup: Setup, sensors: SensorSpace) -> Floats:
    """From SI units."""
    meg = setup.channels.meg
    return sensors.to_electrodes * meg.gains[:, None] if meg else sensors.to_electrodes


def operator_after(recording: Recording, model: SubjectModel | None, settings: Settings) -> InverseOperator:
    """The stream's last operator for the electrodes that were good for longest."""
    setup, step = set_up(recording.source, settings, model), round(_POLL_S * recording.source.rate_hz)
    lanes, counts, latest = Lanes(setup), Counter[bytes](), {}
    for chunk in recording.chunks():
        for at in range(0, len(chunk.stamps_s), step):
            lanes.push(chunk.samples[at : at + step], chunk.stamps_s[at : at + step])
            if (view := lanes.slow.view).can_see:
                counts[view.sensors.good.tobytes()] += 1
                latest[view.sensors.good.tobytes()] = view.sensors, view.imaging
    if not counts:
        raise InputError(f"Too few electrodes are good in {setup.source.name} for an operator. Give another recording.")
    return InverseOperator(setup, *latest[counts.most_common(1)[0][0]])


def _operator_of_trials(data: Any, model: SubjectModel | None, settings: Settings) -> InverseOperator:
    """An average has no background to learn from."""
    trials = data.get_data(picks="all").mT
    is_average, rate_hz = trials.ndim == 2, data.info["sfreq"]
    trials = trials[None] if is_average else trials
    setup = set_up(source_of(data.info, "the trials", lambda: trials[0]), settings, model)
    model, trials = setup.model, trials[..., setup.channels.columns]
    sensors = sensor_space(setup.channels, np.isfinite(trials).all(axis=(0, 1)))
    trials_v = np.nan_to_num(trials - trials.mean(axis=1, keepdims=True)) @ _to_electrodes(setup, sensors)
    samples_v, learnt, given = np.concatenate(trials_v), model.learnt, settings.inverse.noise
    if given and not names_file(given):
        raise InputError(f"inverse.noise is {given}, which needs a continuous recording. Give one, or a -cov.fif file.")
    if settings.inverse.method == "adaptive" and not is_average and settings.inverse.freeze_after_s != 0:
        spectra = spectrum(trials_v, rate_hz)[1]
        learnt = learnt_at_once(model, sensors.basis, spectra, trials.shape[1] / rate_hz) or learnt
    noise = read_noise(given, model) if names_file(given) else None
    covariance = shrunk(covariance_of(samples_v), len(samples_v) / rate_hz * INDEPENDENT_PER_S)
    imaged = sensors.without(model.eye_fields) if settings.cleaning.project_eyes else sensors
    return InverseOperator(
        setup, sensors, Imaging(Inverter(model), settings.inverse, imaged, noise, covariance, learnt)
    )


@checked
def inverse_operator(
    data: Any, *, model: SubjectModel | None = None, settings: Mapping[str, Any] | None = None
) -> InverseOperator:
    """Make the operator of ``inverse.method`` for a recording's channels, and let it learn from that recording.

    Parameters
    ----------
    data : mne.io.Raw, mne.Epochs, mne.Evoked, str or Path
        A continuous recording goes through the pipeline, which passes over bad electrodes and seizures. Epochs are
        all learnt from alike, and an Evoked is not.
    model : SubjectModel, optional
        From `prepare` or `load_model`. The default is the template head.
    settings : mapping, optional
        Dotted names and their values, as `--set` takes them: ``{"inverse.method": "sloreta"}``.

    Returns
    -------
    InverseOperator
        It learns no further, so trials and conditions that it maps can be compared.

    Examples
    --------
    >>> rtesi.inverse_operator(raw).unit
    'A·m'
    """
    import mne

    chosen = load_settings("replay", settings)
    if isinstance(data, mne.BaseEpochs | mne.Evoked):
        with mne.use_log_level("error"):
            return _operator_of_trials(data, model, chosen)
    if isinstance(data, mne.io.BaseRaw):
        return operator_after(MneRecording(data, "the Raw"), model, chosen)
    if not isinstance(data, str | Path):
        raise InputError(f"Cannot learn from a {type(data).__name__}. Give a Raw, Epochs, an Evoked or a file's path.")
    return operator_after(open_recording(Path(data), chosen.input), model, chosen)
