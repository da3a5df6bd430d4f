"""Triggers on the mu rhythm of the people in motor/ whose Hjorth C3 has a peak of 5 dB.

Each person's three runs go through one pipeline. Phases are those of the zero-phase filtered signal, at 8 to 13 Hz.
`calibrated` calibrates on the first run, and fires in the other two, scored in its own signal and band.
"""

import numpy as np

import rtesi
from rtesi.config.profiles import dotted, load_settings
from rtesi.offline.calibrate import calibrate
from rtesi.stimulation.peaks import find_peak
from tools.common import DATA, command_line, print_table
from tools.evaluations.motor import Session, session
from tools.evaluations.phase import errors_deg, offline_phasor

HJORTH = {"C3": 1.0, "FC1": -0.25, "FC5": -0.25, "CP1": -0.25, "CP5": -0.25}


def weighted(run: Session, weights: dict[str, float]) -> np.ndarray:
    return run.eeg_v[:, [run.electrodes.index(name) for name in weights]] @ list(weights.values())


def fired_s(run: Session, settings: dict, start: int = 0) -> np.ndarray:
    pipeline = rtesi.Pipeline(run.electrodes, run.rate_hz, unit="V", profile="closed-loop", settings=settings)
    messages = pipeline.push(run.eeg_v[start:]).messages
    return start / run.rate_hz + np.array([message.time_s for message in messages if message.topic == "trigger"])


def in_hjorth(run: Session, settings: dict) -> np.ndarray:
    return errors_deg(offline_phasor(weighted(run, HJORTH), run.rate_hz), run.rate_hz, fired_s(run, settings), 0)


def about_their_mean(phases_deg: np.ndarray) -> np.ndarray:
    phasors = np.exp(1j * np.deg2rad(phases_deg))
    return np.angle(phasors / phasors.mean(), deg=True)


def calibrated(folder: str, person: str, run: Session) -> tuple[np.ndarray, float]:
    """The errors, and the mean that `calibrate` said to expect."""
    found = calibrate(DATA / "motor" / folder / f"{person}-1.edf", load_settings("closed-loop"), None)
    if not found.has_rhythm:
        return np.array([np.nan]), np.nan
    trigger, start = found.settings.trigger, len(found.stretch.samples_v)
    truth = offline_phasor(weighted(run, trigger.weights), run.rate_hz, trigger.band)
    return errors_deg(truth, run.rate_hz, fired_s(run, dotted(found.settings), start), 0), found.triggers.mean_error_deg


def main(folder: str) -> None:
    rows = []
    for person in sorted({path.name[:4] for path in (DATA / "motor" / folder).glob("*.edf")}):
        run = session(folder, person)
        if (peak_db := find_peak(weighted(run, HJORTH), run.rate_hz, (8, 13)).height_db) < 5:
            continue
        own, expected_deg = calibrated(folder, person, run)
        errors = in_hjorth(run, {"trigger.weights": HJORTH}), about_their_mean(in_hjorth(run, {})), own
        figures = [average(np.abs(each)) for each in errors for average in (np.median, np.mean)]
        rows.append([person, peak_db, *figures, expected_deg])
    rows.append(["Median", *np.nanmedian([row[1:] for row in rows], axis=0)])
    titles = [
        f"{what}, {how}" for what in ("Hjorth's error", "Region's scatter", "Calibrated") for how in ("median", "mean")
    ]
    print_table(
        ["Person", "Peak, dB", *titles, "Expected"], ([name, *(f"{x:.1f}" for x in rest)] for name, *rest in rows)
    )


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--folder", choices=["tune", "test"], default="tune", help="choose nothing on test")
    main(**vars(parser.parse_args()))
