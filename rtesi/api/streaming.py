"""Pushing chunks through the pipeline from Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtesi.anatomy.model import SubjectModel
from rtesi.errors import InputError
from rtesi.matching import set_up
from rtesi.messages.base import Message
from rtesi.messages.summary import Summary
from rtesi.pipeline.lanes import Lanes, Results
from rtesi.profiles import load_settings
from rtesi.signals import Source


class Pipeline:
    """The stages of `rtesi run` and `rtesi analyze`, with no input or output of their own.

    `settings` maps dotted names to values, as `--set` does. With `frames`, the messages also hold what a display
    would get: source maps, EEG, flow and networks.
    """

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
        self._source = Source("the input", rate_hz, tuple(channels), ("",) * count, (unit,) * count, (1.0,) * count)
        setup = set_up(self._source, load_settings(profile, settings), model)
        self._lanes, self._samples = Lanes(setup, live=frames), 0
        self.region_names: tuple[str, ...] = setup.model.cortex.region_names

    def push(self, samples: ArrayLike, stamps_s: ArrayLike | None = None) -> Results:
        """Process (samples, channels). Give their stamps if samples may be lost."""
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
        self._samples += len(values)
        return self._lanes.push(values, stamps)

    def finish(self) -> list[Message]:
        """End the input, which completes `summary`."""
        return self._lanes.finish()

    @property
    def summary(self) -> Summary:
        return self._lanes.findings.summary
