"""Every reason not to stimulate, and the only way to a marker."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rtesi.config.trigger import TriggerSettings
from rtesi.core.arrays import Floats, Ints
from rtesi.messages.triggers import Interlock

_SETTLE_S = 1.5  # After an electrode comes or goes: the second that it is judged on, and a hop.
_AFTER_GAP_S = 1.0  # For the high-pass to settle.
_AFTER_ARTIFACT_S = 0.1
_SILENT_BLOCKS = 10  # A second in which the slow lane has not answered.
_UNJUDGED_BLOCKS = 12  # The clock holds back a second after any odd stamp. More means that nobody is watching.
_AHEAD_S = 0.025  # Just over what `LocalStamps` lets a sender's clock lead by.
_OLDEST_SAMPLE_S = 0.5  # For a seizure's trigger. Amplifiers send chunks of up to half that.
_RETRY_S = 0.01

TALLY = np.dtype(
    [
        ("chosen", "i8"),  # Late and early ones included.
        ("sent", "i8"),
        ("served", "i8"),  # The last request that was.
        ("last_due_s", "f8"),
        ("sent_stamp_s", "f8"),
        ("sent_delay_s", "f8"),
    ]
)


@dataclass(frozen=True)
class Request:
    """One seizure's trigger, and its deadline both by the stamps and in blocks, since stamps can step back."""

    number: int
    deadline_s: float
    last_block: int

    def has_expired(self, stamp_s: float, block: int) -> bool:
        return stamp_s > self.deadline_s or block > self.last_block


@dataclass(frozen=True, eq=False)
class Permit:
    """The slow lane's word that it is monitoring a settled signal, and what that signal must still look like."""

    channels: Ints
    ceilings: Floats  # Of each of those, cleaned, in its stored unit.
    request: Request | None = None  # In seizure mode.


@dataclass(frozen=True, eq=False)
class Rig:
    """What a live run adds: a clock, an outlet, and a tally in memory that outlives the reader."""

    clock: Callable[[], float]
    send: Callable[[float], None]  # A marker, given the moment at which it is due.
    tally: np.ndarray = field(default_factory=lambda: np.zeros((), TALLY))
    is_replay: bool = False  # Its stamps keep the recording's pace at any speed, and so do its markers.


@dataclass
class Stimulus:
    decided: int | None  # The last sample used, counted within its block. None if that block was lost.
    delay_s: float  # From that sample to the stimulus.
    stamp_s: float  # Of that sample.
    request: int = 0
    withheld: Interlock | None = None


def refusal(is_monitoring: bool, steady_s: float) -> Interlock | None:
    """Why the slow lane may give no permit, whatever a rule proposes."""
    return "not_monitoring" if not is_monitoring else "signal" if steady_s < _SETTLE_S else None


class Interlocks:
    """They run in the fast lane, where no message can reach them. Without a rig they keep time by samples alone."""

    def __init__(self, settings: TriggerSettings, rate_hz: float, first_block: int, rig: Rig | None) -> None:
        self._settings, self._rate_hz, self._rig = settings, rate_hz, rig
        self._tally = rig.tally if rig else np.zeros((), TALLY)
        self._holds: dict[Interlock, float] = {}  # The first sample that each allows.
        self._permit: Permit | None = None
        self._block, self._is_watched = first_block, False
        self.earliest: float = 0  # No sample before this one can decide a stimulus.
        self.blanked = range(0)  # The samples that the last stimulus spoils.
        if self._tally["chosen"] >= settings.max_count:
            self._hold("count", math.inf)

    @property
    def is_open(self) -> bool:
        """Whether it is worth looking for a moment to fire at."""
        permit = self._permit
        if permit is None or not self._is_watched:
            return False
        return permit.request is None or bool(permit.request.number > self._tally["served"])

    def begin_block(self, number: int, permit: Permit | None, silent_blocks: float, unjudged_blocks: int) -> None:
        self._block, self._permit = number, permit
        self._is_watched = silent_blocks < _SILENT_BLOCKS and unjudged_blocks <= _UNJUDGED_BLOCKS

    def note_gap(self, sample: int) -> None:
        self._hold("gap", sample + round(_AFTER_GAP_S * self._rate_hz))

    def holding(self, sample: int) -> Interlock | None:
        """What bars that sample for longest, apart from the slow lane's own refusal."""
        reason = max(self._holds, key=self._holds.__getitem__) if sample < self.earliest else None
        return reason if self._is_watched or reason in ("gap", "count") else "trackers_behind"

    def unlogged(self, logged: int) -> list[Stimulus]:
        """The last stimulus of a reader that died before it could tell of it."""
        tally = self._tally
        last = Stimulus(None, float(tally["sent_delay_s"]), float(tally["sent_stamp_s"]), int(tally["served"]))
        return [last] if tally["sent"] > logged else []

    def admit(self, sample: int, stamp_s: float, extra_samples: float, raw: Floats, clean: Floats) -> Stimulus | None:
        """Send the marker, if all allow it. `raw` and `clean` are the last tenth of a second, up to that sample.

        None means "not now". A phase that was missed is spent, and comes back as a withheld stimulus.
        """
        permit, settings, rig = self._permit, self._settings, self._rig
        if permit is None or not self.is_open or sample < self.earliest:
            return None
        if not _looks_sound(raw, clean, permit):
            self._hold("signal", sample + round(_SETTLE_S * self._rate_hz))
            return None
        request, lead_s = permit.request, settings.lead_s + extra_samples / self._rate_hz
        now_s = rig.clock() if rig else stamp_s  # Read as late as can be: the process may have been frozen.
        if request is not None:
            lead_s += max(0.0, now_s - stamp_s)  # It has no phase to miss, so it need only be soon.
        due_s, delay_s = stamp_s + lead_s, lead_s + settings.hardware_delay_s
        fault = self._mistimed(request, stamp_s, due_s, now_s)
        if fault == "interval" or (fault and request):
            self._hold(fault, sample + math.ceil(_RETRY_S * self._rate_hz) + 1)
            return None
        stimulus = Stimulus(sample, delay_s, stamp_s, request.number if request else 0, fault)
        # Counted first, so that a death in between can only cost a stimulus.
        self._count(stimulus, now_s if fault else max(due_s, now_s))
        if rig is not None and settings.armed and not fault:
            rig.send(due_s)
        self._make_way(sample, delay_s, extra_samples)
        return stimulus

    def _mistimed(self, request: Request | None, stamp_s: float, due_s: float, now_s: float) -> Interlock | None:
        settings, rig = self._settings, self._rig
        if rig and self._tally["chosen"] and due_s < self._tally["last_due_s"] + settings.min_interval_s - 1e-6:
            return "interval"  # Samples alone cannot tell after a restart, or when they come in a rush.
        if now_s > due_s + settings.late_s:
            return "late"
        if request and (request.has_expired(max(stamp_s, now_s), self._block) or now_s > stamp_s + _OLDEST_SAMPLE_S):
            return "late"
        if rig and settings.armed and not rig.is_replay and stamp_s > now_s + _AHEAD_S:
            return "early"
        return None

    def _count(self, stimulus: Stimulus, fired_s: float) -> None:
        chosen, sent, served, last_due_s, stamp_s, delay_s = self._tally.item()
        if not stimulus.withheld:
            sent, served, stamp_s, delay_s = sent + 1, stimulus.request, stimulus.stamp_s, stimulus.delay_s
        self._tally[()] = (chosen + 1, sent, served, max(last_due_s, fired_s), stamp_s, delay_s)
        if chosen + 1 >= self._settings.max_count:
            self._hold("count", math.inf)

    def _make_way(self, sample: int, delay_s: float, extra_samples: float) -> None:
        """For the stimulus's artifact, and for the interval."""
        settings, rate_hz = self._settings, self._rate_hz
        lands = sample + delay_s * rate_hz
        start = max(sample + 1, math.floor(lands))
        stop = math.ceil(lands + (settings.blank_s + settings.late_s) * rate_hz) if settings.blank_s else start
        self.blanked = range(start, stop)
        spaced = sample + math.ceil(settings.min_interval_s * rate_hz + extra_samples)
        self._hold("interval", max(spaced, stop + round(_AFTER_ARTIFACT_S * rate_hz)))

    def _hold(self, reason: Interlock, until_sample: float) -> None:
        self._holds[reason] = max(self._holds.get(reason, 0), until_sample)
        self.earliest = max(self.earliest, until_sample)


def _looks_sound(raw: Floats, clean: Floats, permit: Permit) -> bool:
    """The slow lane needs up to 1.3 s to find a fault, so the plain ones are also looked for here."""
    swings = np.ptp(raw, axis=0)[permit.channels]
    peaks = np.abs(clean).max(axis=0)[permit.channels]
    return bool(((swings > 0) & (swings < np.inf) & (peaks < permit.ceilings)).all())
