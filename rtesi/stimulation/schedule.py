"""The order of an experiment's trials, which its seed alone decides."""

from dataclasses import dataclass

import numpy as np

from rtesi.config.trigger import TriggerSettings


@dataclass(frozen=True)
class Slot:
    """A trial that is still to come."""

    number: int  # From 1.
    condition: str
    is_sham: bool
    phase_deg: float | None  # None if any moment will do.
    wait_s: float  # From the trial before.


class Schedule:
    """Each condition is spread over the whole run, so that neither drift nor an early stop favours one."""

    def __init__(self, settings: TriggerSettings) -> None:
        self._settings, self.seed = settings, settings.seed or 0
        random, counts = np.random.default_rng(self.seed), [condition.count for condition in settings.conditions]
        places = [(at + random.random()) / count for count in counts for at in range(count)]
        self._order = np.repeat(np.arange(len(counts)), counts)[np.argsort(places)]

    def slot(self, done: int) -> Slot | None:
        """The one after so many, or None if that was all. With no conditions there is no end."""
        settings = self._settings
        if 0 < len(self._order) <= done:
            return None
        condition = settings.conditions[self._order[done]] if settings.conditions else None
        turn, share = np.random.default_rng([self.seed, 1 + done]).random(2).tolist()
        aim = settings.phase_deg if condition is None or condition.phase_deg is None else condition.phase_deg
        return Slot(
            done + 1,
            condition.name if condition else "",
            bool(condition and condition.sham),
            None if settings.mode != "phase" else round(360 * turn, 1) if aim == "random" else aim,
            settings.min_interval_s + share * settings.jitter_s,
        )
