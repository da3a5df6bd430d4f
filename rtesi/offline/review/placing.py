"""A seizure's origin from the onset and the side that the reader gave, weighed as the pipeline weighs its own."""

from contextlib import suppress
from pathlib import Path

import msgspec
import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.history import HOP_S
from rtesi.core.spectra import spectrum
from rtesi.messages.seizures import Origin
from rtesi.messages.summary import FOLDER_VERSION
from rtesi.offline.review.results import Event, Results
from rtesi.offline.review.signal import Signal
from rtesi.outputs.folder import write_file
from rtesi.tracking.detection.baseline import NO_BASELINE, log_powers_of
from rtesi.tracking.detection.derivations import Sites
from rtesi.tracking.detection.measures import BINS, Window, measure
from rtesi.tracking.detection.tracing import Trace, plain_from
from rtesi.tracking.ictal.evidence import WHITE_SHARE, WINDOW_S, Evidence, rhythm_window
from rtesi.tracking.ictal.noise import BEFORE_GAP_S, BEFORE_S, noise_near
from rtesi.tracking.ictal.origin import ORIGIN_S, Rhythm, first_steps, origin_from

SOUGHT_S, _EARLY_S = 26.0, 8.0  # After the onset. The first is about as long as the pipeline waits for a rhythm.
_PLAIN_AT_ONSET, _LEAST_CLARITY = 12.0, 7.0  # Summed over windows. Most background stays under the second.
_LEAST_SPAN_S = 0.5  # A shorter one was marked at its onset only.


class Placed(msgspec.Struct):
    origin: Origin
    evidence: list[float]  # At each parcel.
    from_s: float  # Where the rhythm that it goes by begins.
    format_version: int = FOLDER_VERSION


def needs_placing(event: Event, is_judged: bool) -> bool:
    found = event.found
    if event.kind != "seizure" or not is_judged:
        return False
    if found is None or found.kind != "seizure" or found.origin is None:
        return True
    return abs(found.start_s - event.start_s) > 0.01 or event.side not in (None, found.origin.side)


def place_seizure(event: Event, results: Results, signal: Signal | None) -> Placed | None:
    """None with no EEG, or no rhythm in it. The answer is kept, since a run's oldest EEG may be deleted."""
    length_s = event.stop_s - event.start_s
    stop_s = event.start_s + (min(length_s, SOUGHT_S) if length_s >= _LEAST_SPAN_S else ORIGIN_S)
    path = results.folder / "seizures" / f"placed-{event.start_s:.2f}-{stop_s:.2f}-{event.side or 'any'}.json"
    with suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(path.read_bytes(), type=Placed)
    placed = _place(event, stop_s, results, signal) if signal else None
    if signal and placed and stop_s <= signal.stop_s:
        _keep(path, placed)
    return placed


def _keep(path: Path, placed: Placed) -> None:
    with suppress(OSError):  # A folder that cannot be written to can still be reported on.
        path.parent.mkdir(exist_ok=True)
        write_file(path, msgspec.json.encode(placed))


def _whole_windows(eeg_v: Floats, rate_hz: float) -> dict[float, Floats]:
    """Those with no gap, each by when it ends."""
    count = round(WINDOW_S * rate_hz)
    windows = {at / rate_hz: eeg_v[at - count : at] for at in range(count, len(eeg_v) + 1, round(HOP_S * rate_hz))}
    return {end_s: window for end_s, window in windows.items() if np.isfinite(window).all()}


def _clarity(path: list[Rhythm]) -> float:
    return sum(step.clarity for step in path)


def _place(event: Event, stop_s: float, results: Results, signal: Signal) -> Placed | None:
    imager, model, rate_hz = signal.imager(results.bad_channels(event.start_s)), signal.setup.model, signal.rate_hz
    sensors, scan = imager.sensors, signal.inverter.scan
    before_v = before_onset(signal, event.start_s) @ sensors.to_electrodes
    during = _whole_windows(signal.read(event.start_s, stop_s).samples_v @ sensors.to_electrodes, rate_hz)
    if not (imager.can_see and during):
        return None
    to_derivations = Sites(model).to_derivations(sensors)

    def measured(windows: dict[float, Floats]) -> Window:
        coefficients = spectrum(np.array(list(windows.values())), rate_hz)[1][:, :BINS]
        return measure((coefficients @ to_derivations).astype(np.complex64))

    before = _whole_windows(before_v, rate_hz)
    baseline = NO_BASELINE.after_each(measured(before))[-1] if before else NO_BASELINE
    trace = Trace(log_powers_of([baseline])[0] if baseline.is_ready else None)
    early: list[Rhythm] = []
    for end_s, window in zip(during, map(Window, *measured(during)), strict=True):
        trace.add(end_s, window)
        early = trace.path(since_s=0.0) if end_s <= _EARLY_S else early
    path = trace.path(since_s=0.0)
    # A rhythm that is plain at the reader's onset is the one that they mean, even if a plainer one follows elsewhere.
    if _clarity(early) >= _PLAIN_AT_ONSET:
        steps, weights, frequency_hz = first_steps(path if path[0].time_s <= early[0].time_s + WINDOW_S else early, 0.0)
    else:
        steps, weights, frequency_hz = first_steps(path, max(0.0, plain_from(path)))
    if _clarity(steps) < _LEAST_CLARITY:
        return None
    windows = [rhythm_window(during[step.time_s], rate_hz, step.frequency_hz) for step in steps]
    noise = noise_near(before_v, rate_hz, frequency_hz, scan.background(WHITE_SHARE), model.eye_fields)
    evidence = Evidence(scan, windows, weights, sensors, noise, signal.setup.settings.seizure.temporal_prior)
    origin, _, picture = origin_from(scan, evidence, sensors.good, event.side)
    return Placed(origin, picture.round(4).tolist(), event.start_s + steps[0].time_s - WINDOW_S)


def before_onset(signal: Signal, onset_s: float) -> Floats:
    """The background, since the last gap."""
    samples_v = signal.read(onset_s - BEFORE_GAP_S - BEFORE_S, onset_s - BEFORE_GAP_S).samples_v
    return samples_v[1 + np.flatnonzero(np.isnan(samples_v).any(axis=1)).max(initial=-1) :]
