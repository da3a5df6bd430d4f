"""An abnormal background, from its start to its end."""

from collections.abc import Iterator

import numpy as np
from msgspec import structs
from scipy import fft

from rtesi.anatomy.layout import layout_of
from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S, blocks_in
from rtesi.messages.background import AbnormalBackground, BackgroundEvent, BackgroundEventType
from rtesi.messages.base import Message
from rtesi.messages.summary import Findings
from rtesi.tracking.hemispheres import MirroredPairs
from rtesi.tracking.interictal.continuity import FLAT_UV, STEP_S, Balance, Continuity, Verdict, in_flat_runs
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_HOPS = round(STEP_S / HOP_S)
_COSINES = np.arange(1, 21)  # In one hop: 1 to 20 Hz, which leaves out most muscle.
_POINTS = 24  # At which their sum is searched for its extremes.
_LEVEL_FROM = 3  # The sides are compared from 4 Hz up, since sweat and loose leads are slower.
_PAIRS_SHARE = 0.65  # That must be flat. The rest may have a pulse or a poor contact.
_LOST_S = 30.0  # Unseen for this long, a background is closed where it was last seen.


class AbnormalBackgroundTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._pairs = MirroredPairs(context.model.electrodes, layout_of(context.model, view.sensors))
        count = blocks_in(HOP_S) * view.samples_in(0.1)
        self._to_cosines = fft.dct(np.eye(count, dtype=np.float32), axis=0, norm="forward")[_COSINES]
        self._to_points = fft.idct(np.eye(_POINTS, dtype=np.float32), axis=0, norm="forward")[:, _COSINES]
        self._count, self._seen_s, self._ended_s = 0, view.time_s, 0.0
        self._open: AbnormalBackground | None = None
        self._unreported: dict[str, AbnormalBackground] = {}
        self.restart(view)

    def restart(self, view: SignalView) -> None:
        self._continuity, self._balance = Continuity(), Balance(self._pairs.to_uv.shape[2])
        self._last_uv, self._flat_share = np.inf, np.nan

    def share(self, view: SignalView) -> SignalView:
        return structs.replace(view, flat_share=self._flat_share) if view.every(STEP_S) else view

    def update(self, view: SignalView) -> Iterator[Message]:
        if not view.every(STEP_S):
            return
        if self._seen_s < view.time_s - _LOST_S:
            yield from self.finish(view)
            self._continuity = Continuity()
        # A brain that falls silent shows no field, and is then not known to be one. It is still flat.
        was_flat, self._flat_share = self._flat_share > 0, np.nan
        usable, is_eeg = self._pairs.usable(view.sensors.good), view.eeg_s >= STEP_S
        is_unbroken = view.can_see and view.unbroken_s >= STEP_S and usable.any()
        if not (is_unbroken and (is_eeg or (was_flat and view.lacks_field))):
            return
        amplitudes_uv, levels = self._measure(view)
        ranked_uv, self._seen_s = np.sort(amplitudes_uv[:, :, usable]), view.time_s
        sizes_uv = ranked_uv[:, :, int(_PAIRS_SHARE * ranked_uv.shape[2])].max(axis=1).tolist()
        is_low = min(sizes_uv) < FLAT_UV
        self._flat_share = float(in_flat_runs(np.array([self._last_uv, *sizes_uv]))[1:].mean()) if is_low else 0.0
        self._last_uv, starts_s = sizes_uv[-1], view.times_s(STEP_S)[:: self._to_cosines.shape[1]].tolist()
        verdict = self._continuity.judge(starts_s[-_HOPS:], sizes_uv)
        if verdict is None and (view.episode or self._flat_share > 0.5):
            if self._open and self._open.kind == "attenuation":  # Neither shows the balance of the sides.
                return
        elif verdict is None:
            verdict = self._balance.judge(starts_s[0], np.where(usable, levels, np.nan))
        yield from self._follow(view, verdict)

    def _measure(self, view: SignalView) -> tuple[Floats, Floats]:
        """(hops, sides, pairs) of peak-to-peak µV, and (sides, pairs) of the log amplitude."""
        count, to_uv = self._to_cosines.shape[1], self._pairs.to_uv
        hops_v = self._to_cosines @ view.stored(_HOPS * count).reshape(_HOPS, count, -1) @ view.to_electrodes
        cosines_uv = hops_v @ to_uv.reshape(len(to_uv), -1)
        spans_uv = np.ptp(self._to_points @ cosines_uv, axis=1)
        levels = np.log(np.sum(cosines_uv[:, _LEVEL_FROM:] ** 2, axis=(0, 1)) + 1e-9) / 2
        return spans_uv.reshape(_HOPS, 2, -1), levels.reshape(2, -1)

    def _follow(self, view: SignalView, verdict: Verdict | None) -> Iterator[Message]:
        if self._open and (verdict is None or verdict[:2] != (self._open.kind, self._open.side)):
            if verdict and verdict.kind == "suppression":  # It was taken for an interval between bursts until now.
                stop_s = min(self._open.stop_s, max(self._open.start_s, round(float(verdict.start_s), 2)))
                self._seen_until(self._open, stop_s)
            yield from self.finish(view)
        if verdict is None:
            return
        kind, side, stop_s = verdict.kind, verdict.side, round(float(verdict.stop_s), 2)
        if self._open is None:
            self._count += 1
            start_s = min(stop_s, max(round(float(verdict.start_s), 2), self._ended_s))
            name = f"{self.context.run_id}b{self._count}"
            self._open = AbnormalBackground(id=name, kind=kind, side=side, start_s=start_s, stop_s=stop_s)
            yield _event(view, "background_start", self._open)
        self._seen_until(self._open, stop_s)

    def _seen_until(self, found: AbnormalBackground, stop_s: float) -> None:
        self._open = self._unreported[found.id] = structs.replace(found, stop_s=stop_s)

    def finish(self, view: SignalView) -> list[Message]:
        ended, self._open = self._open, None
        self._ended_s = ended.stop_s if ended else self._ended_s
        return [_event(view, "background_end", ended)] if ended else []

    def report(self, findings: Findings) -> None:
        found = findings.summary.abnormal_background
        for each in self._unreported.values():
            found[len(found) - bool(found and found[-1].id == each.id) :] = [each]
        self._unreported = {}


def _event(view: SignalView, news: BackgroundEventType, found: AbnormalBackground) -> BackgroundEvent:
    return BackgroundEvent(time_s=round(view.time_s, 3), type=news, **structs.asdict(found))
