"""Every reason not to stimulate, and the only way to a marker or a pulse."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from rtesi.cleaning.repeats import is_repeat
from rtesi.config.trigger import TriggerSettings
from rtesi.core.arrays import Floats, Ints
from rtesi.messages.triggers import ARMINGS, Arming, Cause
from rtesi.stimulation.schedule import Schedule, Slot

SETTLE_S = 1.5  # After an electrode comes or goes: the second that it is judged on, and a hop.
_AFTER_GAP_S = 1.0  # For the high-pass to settle.
_AFTER_ARTIFACT_S = 0.1
_CHECKED_S, _REPEATED_SAMPLES = 0.1, 4
_UNJUDGED_BLOCKS = 12  # The clock holds back a second after any odd stamp. More means that nobody is watching.
_AHEAD_S = 0.025  # Just over what `LocalStamps` lets a sender's clock lead by.
_OLDEST_SAMPLE_S = 0.5  # For a request. Amplifiers send chunks of up to half that.
_RETRY_S = 0.01

TALLY = np.dtype(
    [
        ("chosen", "i8"),  # Late and early ones included.
        ("trials", "i8"),
        ("is_real", "?"),  # Those two count a run that has been armed, and no longer its rehearsal.
        ("sent", "i8"),  # Every trial, for the log.
        ("served", "i8"),  # The last request that was.
        ("last_due_s", "f8"),
        ("sent_stamp_s", "f8"),
        ("sent_delay_s", "f8"),
    ],
    align=True,
)
# Each is an index into ARMINGS. Whoever controls the run writes the first, and the interlocks answer in the second.
SWITCH = np.dtype([("wanted", "i8"), ("taken", "i8")])


def new_tally(armed: bool) -> np.ndarray:
    return np.array((0, 0, armed, 0, 0, -np.inf, 0, 0), TALLY)


def new_switch(armed: bool) -> np.ndarray:
    return np.array((ARMINGS.index("armed" if armed else "dry"), -1), SWITCH)


@dataclass(frozen=True)
class Request:
    """One seizure's or spike's trigger. Its deadline is by the stamps and in blocks, since stamps can step back."""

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
    request: Request | None = None  # Without one, it may fire again and again.
    is_momentary: bool = False  # It rests on a rule, which may not hold for blocks that are still to be judged.


@dataclass(frozen=True, eq=False)
class Rig:
    """What a live run adds: a clock, the outputs, and memory that outlives the reader."""

    clock: Callable[[], float]
    send: Callable[[float], None]  # A stimulus, given the moment at which it is due.
    tally: np.ndarray
    switch: np.ndarray
    is_replay: bool = False  # Its stamps keep the recording's pace at any speed, and so do its markers.
    can_send: Callable[[], bool] = field(default=lambda: True)


@dataclass
class Stimulus:
    decided: int | None  # The last sample used, counted within its block. None if that block was lost.
    delay_s: float  # From that sample to the stimulus.
    stamp_s: float  # Of that sample.
    slot: Slot
    is_armed: bool
    request: int = 0
    withheld: Cause | None = None

    @property
    def kind(self) -> str:
        return "sham_trigger" if self.slot.is_sham else "trigger" if self.is_armed else "dry_trigger"


class Interlocks:
    """They run in the fast lane, where no message can reach them. Without a rig they keep time by samples alone."""

    def __init__(self, settings: TriggerSettings, rate_hz: float, first_block: int, rig: Rig | None) -> None:
        self._settings, self._rate_hz, self._rig, self._schedule = settings, rate_hz, rig, Schedule(settings)
        self._tally = rig.tally if rig else new_tally(settings.armed)
        self._switch = rig.switch if rig else new_switch(settings.armed)
        self._holds: dict[Cause, float] = {}  # The first sample that each allows.
        self._permit: Permit | None = None
        self._block, self._is_watched, self._can_send = first_block, False, True
        self._earliest: float = 0
        self.arming: Arming = ARMINGS[self._switch["wanted"]]
        self.slot = self._next_slot()  # None when no trial is left.
        self.blanked = range(0)  # The samples that the last stimulus spoils.
        if first_block and settings.markers:  # The rig may have pulsed while there was no reader.
            self._hold("interval", math.ceil(settings.min_interval_s * rate_hz))

    @property
    def earliest(self) -> float:
        """No sample before this one can decide a stimulus."""
        permit = self._permit
        if permit is None or self.slot is None or self.arming == "paused" or not (self._is_watched and self._can_send):
            return math.inf
        return self._earliest if permit.request is None or permit.request.number > self._tally["served"] else math.inf

    def begin_block(self, number: int, permit: Permit | None, is_answered: bool, unjudged_blocks: int) -> None:
        """`is_answered` if the slow lane has answered every block that bears on this one."""
        self._block, self._permit = number, permit
        self._is_watched = is_answered and unjudged_blocks <= (
            0 if permit and permit.is_momentary else _UNJUDGED_BLOCKS
        )
        self._switch["taken"] = wanted = int(self._switch["wanted"])
        self.arming = ARMINGS[wanted]
        self._can_send = self._rig is None or self.arming != "armed" or self._rig.can_send()
        if self.arming == "armed" and not self._tally["is_real"]:
            self._tally[()] = (0, 0, True, *self._tally.item()[3:])
            self.slot = self._next_slot()

    def stop(self) -> None:
        self._hold("stop", math.inf)

    def note_gap(self, sample: int) -> None:
        self._hold("gap", sample + round(_AFTER_GAP_S * self._rate_hz))

    def hear_pulse(self, stamp_s: float) -> None:
        """Of the rig's own, as soon as its marker comes, which may be before its samples do."""
        if self._rig and not self._rig.is_replay:
            self._tally["last_due_s"] = max(float(self._tally["last_due_s"]), stamp_s)

    def note_pulse(self, sample: int, ago_s: float) -> None:
        """At the first sample that the lane takes after a pulse of the rig's own."""
        settings, landed, own = self._settings, sample - ago_s * self._rate_hz, self.blanked
        self._hold("interval", math.ceil(landed + (settings.min_interval_s - settings.lead_s) * self._rate_hz))
        if own.start <= landed + 1 <= own.stop:  # The rig tells of the stimulus that we asked for.
            return
        stop = self._blank(sample, landed)
        if own.stop > sample:
            self.blanked = range(sample, max(stop, own.stop))
        if ago_s * self._rate_hz >= 1:  # Its artifact is in the filters already.
            self._hold("interval", sample + round(_AFTER_GAP_S * self._rate_hz))

    def holding(self, sample: int) -> Cause | None:
        """What bars that sample for longest, apart from the slow lane's own refusal."""
        if self.slot is None or self.arming == "paused" or not self._can_send:
            return "count" if self.slot is None else "paused" if self.arming == "paused" else "port"
        cause = max(self._holds, key=self._holds.__getitem__) if sample < self._earliest else None
        return cause if self._is_watched or cause == "gap" else "trackers_behind"

    def unlogged(self, logged: int) -> list[Stimulus]:
        """The last stimulus of a reader that died before it could tell of it."""
        _, trials, is_real, sent, served, _, stamp_s, delay_s = self._tally.item()
        slot = self._schedule.slot(max(0, trials - 1))
        return [Stimulus(None, delay_s, stamp_s, slot, is_real, served)] if sent > logged and slot else []

    def admit(self, sample: int, stamp_s: float, extra_samples: float, raw: Floats, clean: Floats) -> Stimulus | None:
        """Stimulate, if all allow it. `raw` and `clean` are the last seconds, up to that sample.

        None means "not now". A phase that was missed is spent, and comes back as a withheld stimulus.
        """
        permit, slot, settings, rig = self._permit, self.slot, self._settings, self._rig
        if permit is None or slot is None or sample < self.earliest:
            return None
        if not _looks_sound(raw, clean, round(_CHECKED_S * self._rate_hz), permit):
            self._hold("signal", sample + round(SETTLE_S * self._rate_hz))
            return None
        if ARMINGS[self._switch["wanted"]] != self.arming:  # A pause does not wait for the next block.
            return None
        request, lead_s = permit.request, settings.lead_s + extra_samples / self._rate_hz
        now_s = rig.clock() if rig else stamp_s  # Read as late as can be: the process may have been frozen.
        if slot.phase_deg is None:
            lead_s += max(0.0, now_s - stamp_s)  # It has no phase to miss, so it need only be soon.
        due_s, delay_s = stamp_s + lead_s, lead_s + settings.hardware_delay_s
        fault = self._mistimed(request, stamp_s, due_s, now_s)
        if fault == "interval" or (fault and slot.phase_deg is None):
            self._hold(fault, sample + math.ceil(_RETRY_S * self._rate_hz) + 1)
            return None
        is_armed = self.arming == "armed"
        stimulus = Stimulus(sample, delay_s, stamp_s, slot, is_armed, request.number if request else 0, fault)
        # Counted first, so that a death in between can only cost a stimulus.
        self._count(stimulus, now_s if fault else max(due_s, now_s))
        if rig is not None and is_armed and not (fault or slot.is_sham):
            rig.send(due_s)
        self.slot = self._next_slot()
        self._blank(sample + 1, sample + delay_s * self._rate_hz)
        wait_s = (self.slot or slot).wait_s
        self._hold("interval", sample + math.ceil(wait_s * self._rate_hz + extra_samples))
        return stimulus

    def _next_slot(self) -> Slot | None:
        is_allowed = self._tally["chosen"] < self._settings.max_count
        return self._schedule.slot(int(self._tally["trials"])) if is_allowed else None

    def _mistimed(self, request: Request | None, stamp_s: float, due_s: float, now_s: float) -> Cause | None:
        settings, rig = self._settings, self._rig
        if rig and due_s < self._tally["last_due_s"] + settings.min_interval_s - 1e-6:
            return "interval"  # Samples alone cannot tell after a restart, or when they come in a rush.
        if now_s > due_s + settings.late_s or now_s > stamp_s + _OLDEST_SAMPLE_S + settings.late_s * (not request):
            return "late"
        if request and request.has_expired(max(stamp_s, now_s), self._block):
            return "late"
        if rig and self.arming == "armed" and not rig.is_replay and stamp_s > now_s + _AHEAD_S:
            return "early"
        return None

    def _count(self, stimulus: Stimulus, fired_s: float) -> None:
        chosen, trials, is_real, sent, served, last_due_s, stamp_s, delay_s = self._tally.item()
        if not stimulus.withheld:
            trials, sent = trials + 1, sent + 1
            served, stamp_s, delay_s = stimulus.request, stimulus.stamp_s, stimulus.delay_s
        self._tally[()] = (chosen + 1, trials, is_real, sent, served, max(last_due_s, fired_s), stamp_s, delay_s)

    def _blank(self, first: int, lands: float) -> int:
        """From the sample `first` at the earliest. Returns the one after the artifact."""
        settings, start = self._settings, max(first, math.floor(lands))
        stop = math.ceil(lands + (settings.blank_s + settings.late_s) * self._rate_hz) if settings.blank_s else start
        self.blanked = range(start, stop)
        self._hold("interval", stop + round(_AFTER_ARTIFACT_S * self._rate_hz))
        return stop

    def _hold(self, cause: Cause, until_sample: float) -> None:
        self._holds[cause] = max(self._holds.get(cause, 0), until_sample)
        self._earliest = max(self._earliest, until_sample)


def _looks_sound(raw: Floats, clean: Floats, count: int, permit: Permit) -> bool:
    """The slow lane needs up to 1.3 s to find a fault, so the plain ones are also looked for here."""
    swings = np.ptp(raw[-count:], axis=0)[permit.channels]
    peaks = np.abs(clean[-count:]).max(axis=0)[permit.channels]
    is_sound = ((swings > 0) & (swings < np.inf) & (peaks < permit.ceilings)).all()
    return bool(is_sound) and not is_repeat(raw, _REPEATED_SAMPLES)
