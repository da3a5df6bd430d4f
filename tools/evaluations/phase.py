"""The phase that triggers hit on simulated and real rhythms.

python -m tools.evaluations.phase [triggers] [peer]      (`peer` needs eegphasepy)
"""

import numpy as np
from scipy import signal

from rtesi import Pipeline
from rtesi.cleaning.filters import butterworth
from rtesi.core.arrays import Floats
from rtesi.messages.triggers import Trigger
from rtesi.offline.simulate import read_eeg
from rtesi.simulation.head import cap, different_head
from rtesi.simulation.noise import background
from rtesi.simulation.sources import peaking_at, waxing_rhythm
from tools.common import DATA, chosen_parts, print_table

RATE_HZ = 250.0
REAL = {"alpha": ("eyes_closed.edf", "rh.lateraloccipital"), "mu": ("eyes_open.edf", "rh.postcentral")}


def fire(
    eeg_v: Floats, rate_hz: float, electrodes: tuple[str, ...], region: str, phase_deg: float, **more: object
) -> tuple[Floats, Floats, float]:
    """The triggers' times, the region's signal with the high-pass's phase undone, and the summary's own error."""
    settings = {"trigger.mode": "phase", "trigger.region": region, "trigger.phase_deg": phase_deg}
    pipeline = Pipeline(
        electrodes, rate_hz, unit="V", settings=settings | {f"trigger.{key}": value for key, value in more.items()}
    )
    messages = pipeline.push(eeg_v).messages + pipeline.finish()
    fired_s = np.array([each.time_s for each in messages if isinstance(each, Trigger)])
    unblanked = Pipeline(electrodes, rate_hz, unit="V").push(eeg_v).regions
    streamed = np.nan_to_num(unblanked[:, pipeline.region_names.index(region)].astype(float))
    highpass = butterworth(2, pipeline.summary.settings["cleaning.highpass_hz"], rate_hz, high=True)
    return fired_s, signal.sosfilt(highpass, streamed[::-1])[::-1], pipeline.summary.triggers.mean_error_deg


def errors_deg(phasor: np.ndarray, rate_hz: float, times_s: Floats, target_deg: float) -> Floats:
    return np.angle(
        np.interp(times_s * rate_hz, np.arange(len(phasor)), phasor) * np.exp(-1j * np.deg2rad(target_deg)), deg=True
    )


def offline_phasor(samples: Floats, rate_hz: float, band_hz=(8, 13)) -> np.ndarray:
    return signal.hilbert(signal.sosfiltfilt(signal.butter(2, band_hz, "bandpass", fs=rate_hz, output="sos"), samples))


def triggers() -> None:
    head, times_s, rows = different_head(cap(64)), np.arange(0, 90, 1 / RATE_HZ), []
    for region in ("lh.precentral", "rh.lateraloccipital", "lh.rostralmiddlefrontal"):
        random = np.random.default_rng(0)
        rhythm = waxing_rhythm(times_s, 11, random)
        eeg = peaking_at(
            np.outer(rhythm.real, head.fields(head.cortex.regions == head.cortex.region_index(region))), 40e-6
        )
        eeg += background(head, len(times_s), RATE_HZ, random)
        runs = [(target, fire(eeg, RATE_HZ, head.electrodes, region, target)[0]) for target in (0, 90, 180)]
        errors = [errors_deg(rhythm, RATE_HZ, fired_s, target) for target, fired_s in runs]
        every_s = max(80 / len(fired_s) for _, fired_s in runs)
        rows.append(
            [
                f"simulated, {region}",
                f"{max(np.abs(e).mean() for e in errors):.1f}°",
                f"{max(abs(e.mean()) for e in errors):.1f}°",
                f"{every_s:.1f} s",
            ]
        )
    for name, (file, region) in REAL.items():
        eeg, rate_hz, electrodes = read_eeg(DATA / "rest" / file)
        runs = [(target, *fire(eeg, rate_hz, electrodes, region, target)) for target in (0, 90, 180)]
        errors = [
            errors_deg(offline_phasor(trace, rate_hz), rate_hz, fired_s, target) for target, fired_s, trace, _ in runs
        ]
        every_s = max((len(eeg) / rate_hz - 10) / len(run[1]) for run in runs)
        rows.append(
            [
                f"real {name}, {region}",
                f"{max(np.abs(e).mean() for e in errors):.1f}°",
                f"{max(abs(e.mean()) for e in errors):.1f}°",
                f"{every_s:.1f} s",
            ]
        )
    print_table(["Worst of 0°, 90°, 180°", "Mean absolute error", "Bias", "One trigger every"], rows)


def peer() -> None:
    """eegphasepy's estimators on the same signal, skipping weak moments until they fire as often as rtesi."""
    from EEGPhasePy.estimators import ETP, PHASTIMATE

    rows = []
    for name, (file, region) in REAL.items():
        eeg, rate_hz, electrodes = read_eeg(DATA / "rest" / file)
        fired_s, samples, _ = fire(eeg, rate_hz, electrodes, region, 0)
        samples /= samples.std()
        truth, rate, size = offline_phasor(samples, rate_hz), round(rate_hz), round(rate_hz)
        ends = np.arange(10 * rate, len(samples) - rate)
        taps = signal.firwin(25, (8, 13), pass_zero=False, fs=rate_hz)
        strengths = np.abs(signal.hilbert(signal.lfilter(taps, 1, samples)))[ends - 1]
        options = {"PHASTIMATE": [], "ETP": []}
        for edge_ms in (40, 65):
            for order in (10, 20):
                estimator = PHASTIMATE(taps, taps, rate, 1000, edge_ms, order)
                options["PHASTIMATE"].append(
                    np.array([end - 1 if estimator.predict(samples[end - size : end], 0, 12) else -1 for end in ends])
                )
            # ETP needs three minutes to train on, so it gets the test signal three times over.
            estimator = ETP(taps, taps, rate, 1000, edge_ms).fit(np.tile(samples, 4), round(rate / 16))
            options["ETP"].append(np.array([end + estimator.predict(samples[end - size : end], 0) for end in ends]))
        row = [name, len(fired_s), f"{np.abs(errors_deg(truth, rate_hz, fired_s, 0)).mean():.1f}°"]
        for candidates in options.values():
            chosen = [
                _as_often(np.where(targets >= ends - 1, targets, -1), strengths, rate, len(fired_s))
                for targets in candidates
            ]
            row.append(
                f"{min(np.abs(errors_deg(truth, rate_hz, at / rate_hz, 0)).mean() for at in chosen if len(at)):.1f}°"
            )
        rows.append(row)
    print_table(["Mean absolute error", "Triggers", "rtesi", "PHASTIMATE, best of 4", "ETP, best of 2"], rows)


def _as_often(targets: np.ndarray, strengths: Floats, interval: int, count: int) -> np.ndarray:
    for quantile in np.linspace(0.95, 0, 39):
        fired = [-interval]
        for target in targets[(targets > 0) & (strengths >= np.quantile(strengths, quantile))]:
            fired += [target] * bool(target - fired[-1] >= interval)
        if len(fired) > count:
            break
    return np.array(fired[1:])


if __name__ == "__main__":
    parts = {"triggers": triggers, "peer": peer}
    for part in chosen_parts(__doc__, parts, ["triggers"]):
        parts[part]()
