"""Maps of how a rhythm's power changes after a marker (GBF, 2.3 and 4.4)."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from msgspec import structs

from rtesi.core.arrays import Floats
from rtesi.core.history import HISTORY_S
from rtesi.core.spectra import in_band
from rtesi.inverse.linear import Inverse
from rtesi.messages.base import Message
from rtesi.messages.erd import Desynchronization, Erd, PowerChange
from rtesi.messages.summary import Findings
from rtesi.tracking.evoked.cues import Cue, Cues, cue_texts
from rtesi.tracking.evoked.filling import Filler
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

_PIECE_S, _LEAST_CYCLES = 1.0, 2  # A piece is longer for a slow rhythm, and never longer than a span.
_FILTER_DELAY_S = 0.1  # The history lags the input by less.
_LOUD_RATIO = 25.0  # Of a sensor's power in the band, to its median over the marker's recent trials.
_REMEMBERED = 30
_FLIPS, _CHANCE = 400, 0.02  # Each of the fall and the rise is called clear so often with no change.


class _Condition:
    """One marker's sums."""

    def __init__(self, electrodes: int, parcels: int) -> None:
        self.covariances = np.zeros((2, electrodes, electrodes))  # Of the baseline and the window.
        self.trials = self.rejected = 0
        self._powers: deque[Floats] = deque(maxlen=_REMEMBERED)
        # Of each trial's change at each parcel. In all rows but the first, trials are negated at random.
        self._sums_db, self._squares = np.zeros((1 + _FLIPS, parcels), np.float32), np.zeros(parcels)
        self._random = np.random.default_rng(0)

    def is_too_loud(self, powers: Floats) -> bool:
        """`powers` is (spans, electrodes). Each span has its own limit, since a true change may be large."""
        self._powers.append(powers)
        usual = np.median(self._powers, axis=0)
        return bool((powers > _LOUD_RATIO * np.maximum(usual, np.median(usual, axis=1, keepdims=True))).any())

    def add(self, covariances: Floats, changes_db: Floats) -> None:
        self.covariances += covariances
        self._sums_db += np.outer(np.r_[1, self._random.choice([-1, 1], _FLIPS)], changes_db)
        self._squares += changes_db**2
        self.trials += 1

    def beyond_chance(self) -> Floats:
        """For each parcel, -1 or 1 if its change is steadier than any parcel's is by chance, else 0."""
        steadiness = self._sums_db / np.sqrt(self._squares).clip(1e-9)  # It rises with Student's t.
        limit = np.quantile(np.abs(steadiness[1:]).max(axis=1), 1 - 2 * _CHANCE, method="higher")
        return np.sign(steadiness[0]) * (np.abs(steadiness[0]) > limit)


class ErdTracker(CoreTracker):
    """Covariances are summed on the sensors, so that early trials gain from what the operator learns later."""

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        model, self._settings = context.model, context.settings.erd
        self._spans_s = spans_s = np.array([self._settings.baseline_s, self._settings.window_s])
        texts = cue_texts(self._settings, context.settings.trigger)
        self._cues = Cues(context.setup.source, texts, (spans_s.min(), spans_s.max() + _FILTER_DELAY_S))
        self._piece = view.samples_in(
            min(*np.ptp(spans_s, axis=1), max(_PIECE_S, _LEAST_CYCLES / self._settings.band[0]))
        )
        sizes = len(model.electrodes), len(model.cortex.parcel_regions)
        self._conditions = {marker: _Condition(*sizes) for marker in texts}
        self._filler = Filler(model)
        self._inverse: Inverse | None = None  # The stream's at the latest trial: the cap may come off before the end.
        self._results: dict[str, tuple[Desynchronization, Floats]] = {}
        self._warnings: list[str] = []
        self._turn = 0

    def update(self, view: SignalView) -> Iterator[Message]:
        for cue in self._cues.push(view.arrival, view.found):
            self._conditions[cue.marker].rejected += cue.is_bad or not self._add(view, cue)
        if self.context.live and view.every(1.0, 8) and not view.shedding and (begun := self._begun):
            self._turn += 1
            yield self._message(view, begun[self._turn % len(begun)])

    def finish(self, view: SignalView) -> list[Message]:
        for marker, condition in self._conditions.items():
            if not condition.trials:
                self._warnings.append(
                    f"All {condition.rejected} trials of {marker!r} had a gap, a BAD span or too few good sensors, or "
                    "began before the input. Check erd.baseline_s and erd.window_s."
                    if condition.rejected
                    else f"No whole trial of {marker!r} came, so it has no map of desynchronization.{self._cues.others}"
                )
        return [self._message(view, marker) for marker in self._begun]

    def report(self, findings: Findings) -> None:
        findings.summary.erd = [self._results[marker][0] for marker in self._begun if marker in self._results]
        findings.erd_maps = {record.marker: self._results[record.marker][1] for record in findings.summary.erd}
        for text in self._warnings:
            findings.warn(text)

    @property
    def _begun(self) -> list[str]:
        return [marker for marker, each in self._conditions.items() if each.trials]

    def _add(self, view: SignalView, cue: Cue) -> bool:
        condition = self._conditions[cue.marker]
        spans = [part for span_s in self._spans_s if (part := self._in_band(view, cue.moment_s + span_s)) is not None]
        if len(spans) < 2 or not view.can_see:
            return False
        filled = [self._filler.filled(pieces, view.imaging.sensors) for pieces in spans]
        covariances = np.array([(rows := np.concatenate(pieces)).T @ rows / len(pieces) for pieces in filled])
        powers = covariances.diagonal(axis1=1, axis2=2).copy()
        if not (np.isfinite(powers).all() and powers.any(axis=1).all()) or condition.is_too_loud(powers):
            return False
        self._inverse = view.imaging.chosen
        to_parcels = self._inverse.parcels.apply
        before_db, after_db = (_decibels(np.sum(to_parcels(pieces).astype(float) ** 2, axis=1)) for pieces in spans)
        # Every trial gets the same weight, so that one burst of muscle cannot outweigh the rest.
        level = np.average(powers.sum(axis=1), weights=[len(pieces) for pieces in spans])
        condition.add(covariances / level, after_db.mean(axis=0) - before_db.mean(axis=0))
        return True

    def _in_band(self, view: SignalView, span_s: Floats) -> Floats | None:
        """(pieces, terms, electrodes), whose squares sum to each piece's power. None if samples are missing.

        The pieces of both spans are equally long, so that the logarithm biases both alike.
        """
        times_s, count = view.times_s(HISTORY_S), view.samples_in(span_s[1] - span_s[0])
        start = int(np.abs(times_s - span_s[0]).argmin())
        if start + count > len(times_s) or np.abs(times_s[[start, start + count - 1]] - span_s).max() > _FILTER_DELAY_S:
            return None
        eeg_v = view.stored(len(times_s))[start : start + count].astype(float) @ view.to_electrodes
        spare = max(0, count - self._piece)
        firsts = np.linspace(0, spare, 1 + math.ceil(2 * spare / self._piece)).round().astype(int)
        pieces_v = np.array([eeg_v[first : first + self._piece] for first in firsts])
        coefficients = in_band(pieces_v, view.rate_hz, self._settings.band)[1]
        return np.concatenate([coefficients.real, coefficients.imag], axis=1)

    def _message(self, view: SignalView, marker: str) -> Erd:
        assert self._inverse is not None
        condition, operator, cortex = self._conditions[marker], self._inverse.parcels, self.context.model.cortex
        before, after = (_decibels(operator.rms(covariance).astype(float) ** 2) for covariance in condition.covariances)
        changes_db, signs = after - before, condition.beyond_chance()

        def extreme(sign: int) -> PowerChange:
            is_clear = (signs == sign) & (sign * changes_db > 0)
            parcel = np.where(is_clear | ~is_clear.any(), sign * changes_db, -np.inf).argmax()
            place = cortex.place(cortex.parcel_centres[parcel])
            return PowerChange(
                change_db=round(float(changes_db[parcel]), 2), is_clear=bool(is_clear.any()), place=place
            )

        record = Desynchronization(
            marker=marker,
            trials=condition.trials,
            rejected=condition.rejected,
            band=self._settings.band,
            fall=extreme(-1),
            rise=extreme(1),
        )
        self._results[marker] = record, changes_db
        return Erd(time_s=view.time_s, **structs.asdict(record), changes_db=changes_db.astype("<f2").tobytes())


def _decibels(powers: Floats) -> Floats:
    return 10 * np.log10(powers.clip(1e-300))
