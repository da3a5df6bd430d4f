"""The fast lane's half of the closed loop: the recent samples, the rig's own pulses, the gate and the interlocks."""

import heapq
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from rtesi.cleaning.repeats import searched_samples
from rtesi.config.trigger import TriggerSettings
from rtesi.core.arrays import Floats
from rtesi.core.markers import TriggerLine, WantedMarkers
from rtesi.core.ring import Ring
from rtesi.core.signals import Marker
from rtesi.messages.triggers import Arming, Cause
from rtesi.stimulation.gate import RhythmFilter, TriggerGate, filter_samples
from rtesi.stimulation.interlocks import Interlocks, Permit, Stimulus

_SAME_MOMENT_S = 1e-6


@dataclass(frozen=True, eq=False)
class TriggerPlan:
    """What the slow lane has learnt about when to fire. With no plan, nothing fires."""

    permit: Permit
    rhythms: tuple[RhythmFilter, ...]


@dataclass(eq=False)
class LoopNews:
    """What the closed loop did in one block."""

    arming: Arming
    stimuli: list[Stimulus]
    barred: Cause | None  # What held triggers back at its end.
    failed_pulses_s: list[float] = field(default_factory=list)  # When each was due.


class ClosedLoop:
    """Samples are counted from the start of the lane."""

    def __init__(
        self, settings: TriggerSettings, rate_hz: float, channels: int, line: TriggerLine, interlocks: Interlocks
    ) -> None:
        self.interlocks, self._wanted = interlocks, WantedMarkers(settings.texts)
        is_coded = line.column is not None and any(text.strip().isdigit() for text in settings.texts)
        self._line = copy(line) if is_coded else None
        self._pulses_s: list[float] = []  # A heap, of the rig's own whose samples are still to come.
        bands_hz = [settings.band, *(rule.band for rule in settings.when if rule.band)]
        self._clean = Ring(max(filter_samples(band_hz, rate_hz) for band_hz in bands_hz), (channels,))
        self._raw = Ring(searched_samples(rate_hz), (channels,))
        self._gate: TriggerGate | None = None
        self.stimuli: list[Stimulus] = []  # Of this block.

    def hand_over(self, sample: int) -> LoopNews:
        stimuli, self.stimuli = self.stimuli, []
        return LoopNews(self.interlocks.arming, stimuli, self.interlocks.holding(sample))

    def may_blank(self, sample: int) -> bool:
        return sample in self.interlocks.blanked or bool(self._pulses_s or self._line)

    def begin_block(self, number: int, plan: TriggerPlan | None, is_answered: bool, unjudged_blocks: int) -> None:
        if plan is None:
            self._gate = None
        elif self._gate is None or self._gate.rhythms != plan.rhythms:
            self._gate = TriggerGate(plan.rhythms, self._clean.last())
        self.interlocks.begin_block(number, plan.permit if plan else None, is_answered, unjudged_blocks)

    def hear(self, markers: Iterable[Marker]) -> None:
        for marker in markers:
            if self._wanted.name_of(marker.text):
                heapq.heappush(self._pulses_s, marker.stamp_s)
                self.interlocks.hear_pulse(marker.stamp_s)

    def watch_line(self, raw: Floats, stamps_s: Floats) -> None:
        """With every column of each chunk, before its samples are taken."""
        if self._line is not None:
            self.hear(Marker(stamps_s.item(row), str(code)) for row, code in zip(*self._line.steps(raw), strict=True))

    def blanked(self, first: int, channels: Floats, stamps_s: Floats) -> Floats:
        """The samples up to the rig's next pulse, with NaN for those that a stimulus spoils."""
        while self._pulses_s and (ago_s := stamps_s.item(0) - self._pulses_s[0]) > -_SAME_MOMENT_S:
            heapq.heappop(self._pulses_s)
            self.interlocks.note_pulse(first, max(0.0, ago_s))
        if self._pulses_s and (is_after := stamps_s - self._pulses_s[0] > -_SAME_MOMENT_S).any():
            channels = channels[: is_after.argmax()]
        spoilt = self.interlocks.blanked
        if first < spoilt.stop and first + len(channels) > spoilt.start:
            channels = channels.astype(float)
            channels[max(0, spoilt.start - first) : max(0, spoilt.stop - first)] = np.nan
        return channels

    def watch(self, first: int, channels: Floats, clean: Floats, stamps_s: Floats) -> tuple[int, Stimulus | None]:
        """Take samples up to the first that might decide a stimulus. Returns how many, and the stimulus if it did."""
        interlocks, slot = self.interlocks, self.interlocks.slot
        taken, extra_samples = len(clean), None
        if self._gate is not None:
            taken, extra_samples = self._gate.watch(
                clean, interlocks.earliest - first, slot.phase_deg if slot else None
            )
        self._raw.extend(channels[:taken])
        self._clean.extend(clean[:taken])
        if extra_samples is None:
            return taken, None
        recent = self._raw.last(), self._clean.last()
        return taken, interlocks.admit(first + taken - 1, stamps_s.item(taken - 1), extra_samples, *recent)
