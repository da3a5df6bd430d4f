"""The stream, through the whole pipeline: where it puts sources, what artifacts do to it, and if it keeps a change.

--tuning uses the head and the people on which the constants were chosen.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import mne
import numpy as np
from scipy import signal

import rtesi
from rtesi.anatomy.template import template, template_model
from rtesi.cleaning.artifacts import ArtifactMarker
from rtesi.core.arrays import Floats
from rtesi.simulation.foreign import uneven_patch
from rtesi.simulation.head import TrueHead, cap
from rtesi.simulation.noise import brain_noise, muscle
from rtesi.simulation.sources import spike_train
from tools.common import DATA, MAIN_LOBES, command_line, print_table
from tools.evaluations.known_sources import REPORTED, TUNING, Split, on_cap, random_centre, worn_head
from tools.evaluations.motor import HANDS_MM, session
from tools.evaluations.third_head import colin27

Patch = Callable[[np.random.Generator], tuple[Floats, Floats]]  # A field, and its centre on the template.
_RUNS = 8
_QUIET_S, _TURN_S, _TURNS = (20, 60), 5, 12  # In each turn, a rhythm for 3 s and then a spike.


def parcels_of(eeg_v: Floats, rate_hz: float, electrodes: tuple[str, ...], method: str) -> Floats:
    settings = {"inverse.method": method, "output.sources": "parcels"}
    return rtesi.Pipeline(electrodes, rate_hz, unit="V", settings=settings).push(eeg_v).sources


def _people(split: Split, count: int) -> list[Path]:
    if count == 19:
        return sorted((DATA / "awake").glob("*.edf"))[split.half :: 2]
    return sorted((DATA / "motor" / ("tune", "test")[split.half]).glob("*.edf"), key=lambda path: path.stem[::-1])


def _patch_in(head: TrueHead, random: np.random.Generator) -> tuple[Floats, Floats]:
    centre = random_centre(head, random.choice(MAIN_LOBES), random)
    field = head.fields(uneven_patch(head, centre, random.uniform(10, 25), random))
    return field, template().cortex.positions_mm[centre]


def _band_power(signals: Floats, rate_hz: float, centre_hz: float) -> Floats:
    hz, power = signal.welch(signals, rate_hz, nperseg=round(rate_hz), noverlap=0, axis=0)
    return power[np.abs(hz - centre_hz) < 1.5].sum(axis=0)


def placing_errors_mm(
    patch: Patch, eeg_v: Floats, rate_hz: float, electrodes: tuple[str, ...], method: str, seed: int
) -> Floats:
    """(turns, 2): of a spike and of a rhythm, each placed where it stands highest above the first minute."""
    random, places_mm = np.random.default_rng(seed), template().cortex.parcel_positions_mm
    eeg_v, times_s = eeg_v.copy(), np.arange(len(eeg_v)) / rate_hz
    rms_v, turns = np.median(np.abs(eeg_v)) / 0.67, []
    for turn in range(_TURNS):
        (field, centre_mm), since_s = patch(random), times_s - _QUIET_S[1] - turn * _TURN_S
        hz, is_on = (6, 10, 20)[turn % 3], (since_s >= 0) & (since_s < 3)
        rhythm = is_on * np.sin(2 * np.pi * hz * since_s) * np.sqrt(2) * 10 ** (random.uniform(-5, 5) / 20)
        spike = spike_train(since_s, np.array([4.0])) * 10 ** (random.uniform(5, 20) / 20)
        eeg_v += np.outer(rhythm + spike, field * rms_v / np.sqrt(np.mean(field**2)))
        turns.append((centre_mm, hz, is_on, np.abs(spike).argmax()))
    parcels = 1e12 * parcels_of(eeg_v, rate_hz, electrodes, method)
    quiet = parcels[(times_s >= _QUIET_S[0]) & (times_s < _QUIET_S[1])]
    usual = {hz: _band_power(quiet, rate_hz, hz) for hz in (6, 10, 20)}
    maps = [
        (centre_mm, [parcels[peak] ** 2 / quiet.var(axis=0), _band_power(parcels[is_on], rate_hz, hz) / usual[hz]])
        for centre_mm, hz, is_on, peak in turns
    ]
    return np.array([np.linalg.norm(places_mm[np.argmax(both, axis=1)] - at_mm, axis=1) for at_mm, both in maps])


def simulated_background(patch: Patch, count: int, rate_hz: float, random: np.random.Generator) -> Floats:
    fields = np.array([patch(random)[0] for _ in range(200)], float)
    mixing = np.linalg.qr(fields)[1]
    return 10e-6 * brain_noise(mixing / np.sqrt(np.sum(mixing**2) / mixing.shape[1]), count, rate_hz, random)


def _runs(split: Split, head: str, count: int, is_real: bool) -> Iterator[tuple[Patch, Floats, float, tuple[str, ...]]]:
    electrodes = colin27().electrodes if head == "colin27" and count > 19 else cap(count)
    for run in range(_RUNS):
        random, people = np.random.default_rng([split.half, count, run]), _people(split, count)
        if head == "colin27":
            known = tuple(name for name in electrodes if name in colin27().electrodes)
            patch: Patch = partial(colin27().patch, known)
        else:
            known, patch = electrodes, partial(_patch_in, worn_head(split, run, electrodes, random))
        eeg_v, rate_hz = on_cap(people[run * len(people) // _RUNS], known)
        eeg_v = eeg_v[: round((_QUIET_S[1] + _TURNS * _TURN_S) * rate_hz)]
        yield patch, eeg_v if is_real else simulated_background(patch, len(eeg_v), rate_hz, random), rate_hz, known


def heads(split: Split, methods: list[str]) -> None:
    def row(head: str, count: int, is_real: bool) -> list:
        runs = list(_runs(split, head, count, is_real))
        errors_mm = [[placing_errors_mm(*run, name, seed) for seed, run in enumerate(runs)] for name in methods]
        medians_mm = np.median(errors_mm, axis=(1, 2)).T.ravel()
        return [head, len(runs[0][3]), "real" if is_real else "simulated", *(f"{each:.1f}" for each in medians_mm)]

    print_table(
        [
            "Head",
            "Electrodes",
            "Background",
            *(f"{kind}, `{name}`" for kind in ("Spikes", "Rhythms") for name in methods),
        ],
        (
            row(head, count, is_real)
            for head in ["sample_ecog", *["colin27"] * (split is REPORTED)]
            for count in (19, 64)
            for is_real in (True, False)
        ),
    )


def _hop_powers(signals: Floats, rate_hz: float) -> Floats:
    hop = round(rate_hz / 2)
    return np.mean(signals[: len(signals) // hop * hop].reshape(-1, hop, signals.shape[1]).astype(float) ** 2, axis=1)


def marked_rise_db(path: Path, count: int, method: str) -> dict[str, float]:
    """The whole cortex's power in half seconds with a real artifact, over that in clean ones."""
    eeg_v, rate_hz = on_cap(path, cap(count))
    eeg_v, hop, model = eeg_v[: round(120 * rate_hz)], round(rate_hz / 2), template_model(cap(count))
    marks = ArtifactMarker(model.sensors.project(model.eye_fields)).mark(eeg_v.reshape(-1, hop, count), rate_hz)
    powers = _hop_powers(parcels_of(eeg_v, rate_hz, cap(count), method), rate_hz).sum(axis=1)
    kinds = {kind: powers[[each == kind for each in marks]] for kind in [(), ("blink",), ("muscle",)]}
    clean = kinds.pop(())
    return {
        kind: 10 * np.log10(found.mean() / clean.mean())
        for (kind,), found in kinds.items()
        if len(found) >= 4 and len(clean) >= 20
    }


def added_muscle_db(eeg_v: Floats, rate_hz: float, electrodes: tuple[str, ...], method: str) -> Floats:
    """Bursts of 3 s in every 10, from 60 s on: the cortex's rise at 15 to 45 Hz, in the first and in the rest."""
    eeg_v, times_s = eeg_v[: round(120 * rate_hz)], np.arange(round(120 * rate_hz)) / rate_hz
    is_tense = (times_s >= 60) & (times_s % 10 < 3)
    bursts = muscle(electrodes, len(eeg_v), rate_hz, np.random.default_rng(0)) * is_tense[:, None]
    parcels = parcels_of(eeg_v + 4 * np.median(eeg_v.std(axis=0)) * bursts, rate_hz, electrodes, method)
    band = signal.butter(4, (15, 45), "bandpass", fs=rate_hz, output="sos")
    power = np.sum(signal.sosfilt(band, parcels[:, ::8], axis=0) ** 2, axis=1)
    tense = [np.nanmean(power[is_tense & when]) for when in (times_s < 70, times_s >= 70)]
    return 10 * np.log10(np.array(tense) / np.nanmean(power[(times_s >= 60) & (times_s % 10 > 4)]))


def artifacts(split: Split, methods: list[str]) -> None:
    def row(count: int, method: str) -> list:
        people = _people(split, count)[: 21 if count == 19 else 6]
        marked = [marked_rise_db(path, count, method) for path in people]
        added = np.array([added_muscle_db(*on_cap(path, cap(count)), cap(count), method) for path in people[::3]])
        rises = [[each[kind] for each in marked if kind in each] for kind in ("blink", "muscle")]
        cells = (f"{np.mean(each):.1f} ({len(each)})" if len(each) else "" for each in (*rises, *added.T))
        return [f"`{method}`", count, *cells]

    print_table(
        ["Method", "Electrodes", "Real blinks, dB (runs)", "Real muscle", "Added muscle, first burst", "Later bursts"],
        (row(count, method) for count in (19, 64) for method in methods),
    )


def kept_db(
    patch: Patch, eeg_v: Floats, rate_hz: float, electrodes: tuple[str, ...], start_s: float, seed: int
) -> float:
    """A 10 Hz rhythm, 10 dB over the background, from `start_s` on: its last 10 s of power over its first."""
    field, times_s = patch(np.random.default_rng(seed))[0], np.arange(len(eeg_v)) / rate_hz
    rhythm = (times_s >= start_s) * np.sin(2 * np.pi * 10 * times_s) * np.sqrt(20) * np.median(np.abs(eeg_v)) / 0.67
    with_rhythm = eeg_v + np.outer(rhythm, field / np.sqrt(np.mean(field**2)))
    parcels = 1e12 * parcels_of(with_rhythm, rate_hz, electrodes, "adaptive")
    first, last = (
        _band_power(parcels[(times_s >= at_s) & (times_s < at_s + 10)], rate_hz, 10)
        for at_s in (start_s, times_s[-1] - 10)
    )
    return float(10 * np.log10(last[first.argmax()] / first.max()))


def change(split: Split, _: list[str]) -> None:
    folder = ("tune", "test")[split.half]
    runs = [session(folder, path.name[:4]) for path in sorted((DATA / "motor" / folder).glob("*-1.edf"))]

    def row(count: int, start_s: float) -> list:
        found = []
        for seed, run in enumerate(runs):
            names = cap(19) if count == 19 else run.electrodes
            patch = partial(_patch_in, worn_head(split, seed, names, np.random.default_rng(seed)))
            eeg_v = run.eeg_v[:, [run.electrodes.index(name) for name in names]]
            found.append(kept_db(patch, eeg_v - eeg_v.mean(axis=1, keepdims=True), run.rate_hz, names, start_s, seed))
        return [count, f"{start_s:g} s", f"{np.median(found):.1f}", f"{min(found):.1f}"]

    print_table(
        ["Electrodes", "A rhythm from", "Its change by 6 minutes, median dB", "Worst"],
        (row(count, start_s) for count in (19, 64) for start_s in (30.0, 60.0, 120.0)),
    )


def hand(_: Split, methods: list[str]) -> None:
    """The median nerve's response from 28 to 33 ms."""
    settings = {"input.montage": str(DATA / "sep256" / "electrodes.tsv")}
    evoked = mne.read_evokeds(DATA / "sep256" / "median-ave.fif", verbose="error")[0]
    places = {name: rtesi.localize(evoked, name, start_s=0.028, stop_s=0.033, settings=settings) for name in methods}
    print_table(
        ["Method", "Region", "From the hand area, mm"],
        (
            [f"`{name}`", at.region, f"{np.linalg.norm(HANDS_MM[0] - at.position_mm):.0f}"]
            for name, at in places.items()
        ),
    )


PARTS = {"heads": heads, "artifacts": artifacts, "change": change, "hand": hand}

if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("methods", nargs="*", default=["adaptive", "sloreta", "gem"])
    chosen = parser.parse_intermixed_args()
    PARTS[chosen.part](TUNING if chosen.tuning else REPORTED, chosen.methods)
