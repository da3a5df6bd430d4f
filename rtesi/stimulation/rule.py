"""What a trigger rule is. It only allows or forbids, and has no way to stimulate."""

import math
from abc import ABC, abstractmethod

from rtesi.tracking.view import SignalView


class Rule(ABC):
    """Subclass it to say when a stimulus is allowed, and name the class in the setting ``trigger.rule``.

    rtesi makes one for each run, with no arguments. An answer holds for a tenth of a second, starting 0.3 s after the
    view's last sample, and the interlocks still apply. If the rule raises, hangs, or live takes longer than 0.1 s,
    that is logged as a fault, nothing fires, and it is asked again after a pause.

    Attributes
    ----------
    value : float
        Set it to what the rule watches, and that goes out on LSL.

    Examples
    --------
    >>> class Calm(rtesi.Rule):
    ...     def allows(self, view):
    ...         self.value = 1e6 * abs(view.eeg(1.0)).max()
    ...         return self.value < 100
    >>> settings = {"trigger.mode": "any", "trigger.rule": Calm}
    >>> pipeline = rtesi.Pipeline(raw.ch_names, raw.info["sfreq"], unit="V", settings=settings)
    >>> any(message.topic == "trigger" for message in pipeline.push(raw.get_data().T).messages)
    True
    """

    value: float = math.nan

    @abstractmethod
    def allows(self, view: SignalView) -> bool:
        """Called after each tenth of a second of signal, with the view that a `Tracker` gets."""
