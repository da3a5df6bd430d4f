"""Pushing chunks through the pipeline from Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtesi.anatomy.model import SubjectModel
from rtesi.config.profiles import load_settings
from rtesi.core.arguments import are_numbers, checked
from rtesi.core.errors import InputError
from rtesi.core.signals import Marker, Source
from rtesi.inputs.matching import set_up
from rtesi.messages.base import Message
from rtesi.messages.summary import Summary
from rtesi.offline.operator import InverseOperator
from rtesi.pipeline.lanes import Lanes, Results


class Pipeline:
    """The stages of `rtesi run` and `rtesi analyze`, with no input or output of their own.

    Parameters
    ----------
    channels : sequence of str
        One label for each column, as the amplifier writes them. Those that are not EEG are left out.
    rate_hz : float
        The sampling rate, in Hz.
    unit : str
        Of the samples: ``"V"``, ``"mV"``, ``"uV"``, or a multiple such as ``"0.1 uV"``. For MEG, ``"T"`` (with
        T/m) or ``"fT"`` (with fT/cm).
    model : SubjectModel, optional
        From `prepare` or `load_model`. The default is the template head. MEG needs one, for its geometry.
    profile : str or Path
        A shipped profile's name, or a TOML file.
    settings : mapping, optional
        Dotted names and their values, as `--set` takes them: ``{"cleaning.mains_hz": 50}``.
    frames : bool
        Also give the messages that a display gets: source maps, EEG, flow and networks.

    Attributes
    ----------
    region_names : tuple of str
        The columns of the `regions` that `push` returns.
    source_names : tuple of str
        The columns of its `sources`: regions, parcels, modes or nodes, as ``output.sources`` chooses.
    source_unit : str
        Of both: ``"A·m"`` or ``"standardized"``, as ``inverse.method`` has it.
    operator : InverseOperator
        The stream's, as it is now. The stream glides to each new one within 1.3 s.
    summary : Summary
        What summary.json would hold. It is complete after `finish`.

    Examples
    --------
    >>> pipeline = rtesi.Pipeline(raw.ch_names, raw.info["sfreq"], unit="V")
    >>> messages = pipeline.push(raw.get_data().T).messages + pipeline.finish()
    >>> len(pipeline.summary.seizures)
    1
    """

    @checked
    def __init__(
        self,
        channels: Sequence[str],
        rate_hz: float,
        *,
        unit: str = "uV",
        model: SubjectModel | None = None,
        profile: str | Path = "replay",
        settings: Mapping[str, Any] | None = None,
        frames: bool = False,
    ) -> None:
        count = len(channels)
        self._source = Source(
            "the input", float(rate_hz), tuple(map(str, channels)), ("",) * count, (unit,) * count, (1.0,) * count
        )
        setup = set_up(self._source, load_settings(profile, settings), model)
        self._lanes, self._samples = Lanes(setup, live=frames, wanted="both"), 0
        self.region_names: tuple[str, ...] = setup.model.cortex.region_names
        self.source_names: tuple[str, ...] = self._lanes.slow.output.columns.names
        self.source_unit: str = self._lanes.slow.output.columns.unit

    def push(
        self, samples: ArrayLike, stamps_s: ArrayLike | None = None, markers: Sequence[tuple[float, str]] = ()
    ) -> Results:
        """Process the next chunk. The results do not depend on how the input is cut.

        Parameters
        ----------
        samples : array, shape (samples, channels)
            In the pipeline's `unit`.
        stamps_s : array, shape (samples,), optional
            Each sample's time in seconds. Give them if samples may be lost.
        markers : sequence of (float, str)
            Each one's time, on the clock of `stamps_s` or else from the first sample, and its text.

        Returns
        -------
        Results
            `regions` is (samples, regions) and `sources` is (samples, sources), in `source_unit`. Both are NaN while
            too few electrodes are good. `messages` is a list.

        Examples
        --------
        >>> pipeline = rtesi.Pipeline(raw.ch_names, raw.info["sfreq"], unit="V")
        >>> pipeline.push(raw.get_data(stop=100).T).regions.shape
        (100, 68)
        """
        if not (are_numbers(samples) and (stamps_s is None or are_numbers(stamps_s))):
            raise InputError("The samples and their stamps are arrays of numbers. From a Raw, give get_data().T.")
        values = np.asarray(samples)
        if values.ndim != 2 or values.shape[1] != len(self._source.labels):
            raise InputError(
                f"A chunk is (samples, {len(self._source.labels)} channels), not {values.shape}. Transpose MNE's "
                "arrays."
            )
        counted_s = (self._samples + np.arange(len(values))) / self._source.rate_hz
        stamps = counted_s if stamps_s is None else np.asarray(stamps_s, float)
        if stamps.shape != counted_s.shape or not np.isfinite(stamps).all():
            raise InputError(f"Give one finite stamp for each of the {len(values)} samples, or none.")
        try:
            marked = [Marker(float(time_s), str(text)) for time_s, text in markers]
        except (TypeError, ValueError) as error:
            raise InputError('Markers are a list of times and texts, such as [(1.5, "flash")].') from error
        self._samples += len(values)
        return self._lanes.push(values, stamps, marked)

    def finish(self) -> list[Message]:
        """End the input, which completes `summary`.

        Returns
        -------
        list of Message
            The last ones, such as the end of a seizure.

        Examples
        --------
        >>> pipeline = rtesi.Pipeline(raw.ch_names, raw.info["sfreq"], unit="V")
        >>> messages = pipeline.push(raw.get_data().T).messages + pipeline.finish()
        """
        return self._lanes.finish()

    @property
    def operator(self) -> InverseOperator:
        if not (view := self._lanes.slow.view).can_see:
            raise InputError("Too few electrodes are good now for an operator. Ask again when `regions` is not NaN.")
        return InverseOperator(self._lanes.slow.context.setup, view.sensors, view.imaging)

    @property
    def summary(self) -> Summary:
        return self._lanes.findings.summary
