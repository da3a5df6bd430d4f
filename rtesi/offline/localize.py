"""Where a stretch of a recording, or an average, comes from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from rtesi.anatomy.model import SubjectModel
from rtesi.config.profiles import load_settings
from rtesi.config.settings import Settings
from rtesi.core.arguments import checked
from rtesi.core.arrays import Floats
from rtesi.core.covariance import INDEPENDENT_PER_S, covariance_of, shrunk, shrunk_by_sensor
from rtesi.core.errors import InputError, did_you_mean
from rtesi.inputs.formats.base import Recording
from rtesi.inputs.formats.mne_raw import EpochsError, MneRecording
from rtesi.inputs.noise_file import names_file, noise_for, read_noise
from rtesi.inputs.recordings import open_recording, read_evoked
from rtesi.inverse.linear import Inverter
from rtesi.inverse.localizer import CONFIDENCE, DEFAULT_METHOD, Focus, Localizer, check_method
from rtesi.messages.cautions import DEEP_CAUTION
from rtesi.messages.localization import Localization
from rtesi.offline.stretch import Span, Stretch, stretch_of_evoked, stretch_of_recording
from rtesi.outputs.stc import source_estimate as as_source_estimate

_TRANSIENT_RATIO = 8.0
_STANDS_OUT = 4.0
_LEAST_NOISE_S = 3.0
_LEAST_BASELINE = 20  # Samples.


@dataclass(frozen=True, eq=False)
class Located:
    stretch: Stretch
    focus: Focus
    method: str
    warnings: tuple[str, ...]

    @cached_property
    def result(self) -> Localization:
        cortex, focus = self.stretch.model.cortex, self.focus
        return Localization(
            **msgspec.structs.asdict(cortex.place(focus.vertex)),
            method=self.method,
            goodness_of_fit=round(focus.goodness_of_fit, 3),
            uncertain_area_cm2=round(float(cortex.vertex_areas_mm2[focus.uncertain].sum()) / 100, 1),
            uncertain_radius_mm=round(focus.radius_mm, 1),
            confidence=CONFIDENCE,
            warnings=list(self.warnings),
        )

    def estimate(self, in_time: bool = True) -> Any:
        stretch, operator = self.stretch, self.focus.operator
        maps = operator.apply(stretch.samples_v) if in_time else self.focus.strengths[None]
        return as_source_estimate(stretch.model.cortex, maps, stretch.start_s, stretch.rate_hz)


def locate(
    data: Any,
    method: str,
    model: SubjectModel | None,
    settings: Settings,
    span_s: Span,
    noise_cov: Any = None,
    condition: str | None = None,
) -> Located:
    check_method(method)
    stretch = _stretch_of(data, model, settings, span_s, noise_cov, condition)
    if not np.ptp(stretch.samples_v) > 0:
        raise InputError("The stretch holds no signal: it is flat. Choose another with --start and --stop.")
    samples_v, context_v = _without_quiet_moments(stretch)
    noise, note = _noise(stretch, samples_v, context_v, settings, noise_cov)
    focus = Localizer(Inverter(stretch.model)).locate(
        samples_v, stretch.sensors, noise, method, settings.inverse.parameters
    )
    notes = [note, DEEP_CAUTION * stretch.model.cortex.has_subcortex]
    return Located(stretch, focus, method, (*stretch.warnings, *filter(None, notes)))


def _stretch_of(
    data: Any, model: SubjectModel | None, settings: Settings, span_s: Span, noise_cov: Any, condition: str | None
) -> Stretch:
    import mne

    chosen, note = _read(Path(data), settings, condition) if isinstance(data, str | Path) else (data, "")
    if isinstance(chosen, mne.BaseEpochs):
        chosen = chosen.average()
    elif isinstance(chosen, mne.io.BaseRaw):
        chosen = MneRecording(chosen, "the Raw")
    if not isinstance(chosen, mne.Evoked | Recording):
        raise InputError(f"Cannot localize a {type(data).__name__}. Give a Raw, Epochs, an Evoked or a file's path.")
    cut = stretch_of_recording if isinstance(chosen, Recording) else stretch_of_evoked
    stretch = cut(chosen, model, settings, span_s, noise_cov)
    return replace(stretch, warnings=(*stretch.warnings, note)) if note else stretch


def _read(path: Path, settings: Settings, condition: str | None) -> tuple[Any, str]:
    """A Recording or an mne.Evoked, and what was chosen from the file."""
    averages = read_evoked(path)
    if not averages:
        try:
            return open_recording(path, settings.input), ""
        except EpochsError as held:
            return _average_of(held.epochs, condition)
    names = [average.comment for average in averages]
    if condition is not None and condition not in names:
        raise InputError(f"{path} has no condition {condition!r}. {did_you_mean(condition, names)}")
    note = f"The file holds {', '.join(names)}. The first was used; choose with --condition."
    return averages[names.index(condition) if condition else 0], note * (condition is None and len(names) > 1)


def _average_of(epochs: Any, condition: str | None) -> tuple[Any, str]:
    import mne

    if condition is not None and condition not in epochs.event_id:
        raise InputError(f"The epochs have no condition {condition!r}. {did_you_mean(condition, epochs.event_id)}")
    with mne.use_log_level("error"):
        average = (epochs[condition] if condition else epochs).average(picks="all")
    note = f"The file holds epochs; {average.nave} were averaged."
    if condition is None and len(epochs.event_id) > 1:
        note += f" Choose among {', '.join(epochs.event_id)} with --condition."
    return average, note


def _without_quiet_moments(stretch: Stretch) -> tuple[Floats, Floats]:
    """A spike is a small part of any stretch, so if there are such transients, all else is background."""
    eyes = np.linalg.qr(stretch.sensors.project(stretch.model.eye_fields))[0]
    energy = np.sum((stretch.samples_v - stretch.samples_v @ eyes @ eyes.T) ** 2, axis=1)
    loud = energy > energy.max() / 3
    # A long recording has some artifact that is louder than all else, and that is not what was asked about.
    is_rare = loud.mean() < 0.002 and len(loud) > 15 * stretch.rate_hz
    if energy.max() < _TRANSIENT_RATIO * np.median(energy) or is_rare:
        return stretch.samples_v, stretch.context_v
    return stretch.samples_v[loud], np.concatenate(
        [stretch.context_v, stretch.samples_v[energy < 3 * np.median(energy)]]
    )


def _noise(
    stretch: Stretch, samples_v: Floats, context_v: Floats, settings: Settings, noise_cov: Any
) -> tuple[Floats | None, str]:
    model, given = stretch.model, settings.inverse.noise
    if noise_cov is not None:
        return noise_for(noise_cov, model, "given") / stretch.trials, ""
    if names_file(given):
        return read_noise(given, model) / stretch.trials, ""
    baseline_v = stretch.baseline_v
    # MEG sensors differ too much in their own noise for any model of it.
    if model.meg and not isinstance(given, tuple) and baseline_v is not None and len(baseline_v) >= _LEAST_BASELINE:
        before = shrunk_by_sensor(baseline_v, len(baseline_v) / stretch.rate_hz * INDEPENDENT_PER_S)
        return before, "The noise covariance was taken from before the stimulus."
    marked = stretch.context_v if given else context_v
    noise = shrunk(covariance_of(marked), len(marked) / stretch.rate_hz * INDEPENDENT_PER_S) if len(marked) else None
    if given:
        if noise is None:
            raise InputError(
                f"inverse.noise is {given}, but the recording has no samples there. Give a stretch within it."
            )
        return noise, ""
    strongest = np.linalg.eigh(covariance_of(samples_v))[1][:, -1]
    # Whitening by a background that holds the same source would cancel it.
    if (
        noise is not None
        and len(marked) >= _LEAST_NOISE_S * stretch.rate_hz
        and np.mean((samples_v @ strongest) ** 2) > _STANDS_OUT * (strongest @ noise @ strongest)
    ):
        return noise, "The noise covariance was taken from the signal around the stretch."
    return (
        None,
        "With no inverse.noise, a model of ongoing brain activity was assumed as noise (white, for a linear method).",
    )


@checked
def localize(
    data: Any,
    method: str = DEFAULT_METHOD,
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
    model: SubjectModel | None = None,
    noise_cov: Any = None,
    settings: Mapping[str, Any] | None = None,
) -> Localization:
    """Find the place on the cortex that a stretch of EEG or MEG, or an average, comes from.

    Parameters
    ----------
    data : mne.io.Raw, mne.Epochs, mne.Evoked, str or Path
        Epochs are averaged first.
    method : str
        Any name in docs/methods.md.
    start_s, stop_s : float, optional
        The stretch to use, in seconds on the data's own time axis.
    model : SubjectModel, optional
        From `prepare` or `load_model`. The default is the template head.
    noise_cov : mne.Covariance, optional
        Of single trials, in SI units. The channels that it marks as bad are left out.
    settings : mapping, optional
        Dotted names and their values, as `--set` takes them: ``{"cleaning.mains_hz": 50}``.

    Returns
    -------
    Localization
        The side, lobe, region and `position_mm`, with the goodness of fit and the uncertainty.

    Examples
    --------
    >>> rtesi.localize(raw, start_s=18, stop_s=20).side
    'left'
    """
    return locate(data, method, model, load_settings("replay", settings), (start_s, stop_s), noise_cov).result


@checked
def source_estimate(
    data: Any,
    method: str = DEFAULT_METHOD,
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
    model: SubjectModel | None = None,
    noise_cov: Any = None,
    settings: Mapping[str, Any] | None = None,
) -> Any:
    """Map a stretch of EEG or MEG, or an average, onto every vertex.

    Parameters
    ----------
    data : mne.io.Raw, mne.Epochs, mne.Evoked, str or Path
        Epochs are averaged first.
    method : str
        Any name in docs/methods.md.
    start_s, stop_s : float, optional
        The stretch to use, in seconds on the data's own time axis.
    model : SubjectModel, optional
        From `prepare` or `load_model`. The default is the template head.
    noise_cov : mne.Covariance, optional
        Of single trials, in SI units. The channels that it marks as bad are left out.
    settings : mapping, optional
        Dotted names and their values, as `--set` takes them: ``{"cleaning.mains_hz": 50}``.

    Returns
    -------
    mne.SourceEstimate
        In A·m, or standardized. A focal solver gives its one map, scaled by the source's time course.

    Examples
    --------
    >>> rtesi.source_estimate(raw, "eloreta", start_s=18, stop_s=20).data.shape[0]
    20484
    """
    return locate(data, method, model, load_settings("replay", settings), (start_s, stop_s), noise_cov).estimate()
