"""How fast `rtesi review` opens a day of EEG and turns its pages, and in how much memory.

A day is not analysed for this. Some minutes of a real recording are, and the EDF file and the output folder are both
tiled from them: a seizure an hour, and background between. The file takes 1.5 GB.

python -m tools.benchmarks.review [--hours 24] [--keep FOLDER]
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from datetime import date
from datetime import time as time_of_day
from pathlib import Path

import edfio
import msgspec
import numpy as np

from rtesi.offline.analyze import analyze
from rtesi.offline.ledger import LEDGER_NAME, Entry, plan_jobs
from rtesi.offline.review.case import ReviewOptions, open_case
from rtesi.outputs.folder import EVENTS_NAME, SUMMARY_NAME, encode_summary, read_summary
from rtesi.outputs.trend_file import TrendFile, read_trends
from tools.common import DATA, command_line, print_table

SIZE = (1920, 1080)
_LEARNT_S = 20  # The sample's first seconds are not monitored, so they are used only once.
_RECORD_COUNT = slice(236, 244)  # In an EDF header.
_TIMES = ("time_s", "onset_s", "detected_s", "end_s", "start_s", "stop_s", "status_epilepticus_s")


def _write_sample(path: Path) -> tuple[int, int]:
    """Background, a seizure, and background again. It gives the length of the first part and of the whole."""
    quiet, seizure = (edfio.read_edf(DATA / "siena" / f"PN00-{name}.edf") for name in ("quiet", "2"))
    quiet_s, seizure_s, signals = int(quiet.duration) // 2 * 2, int(seizure.duration) // 2 * 2, []
    for calm, ictal in zip(quiet.signals, seizure.signals, strict=True):
        rate_hz = round(calm.sampling_frequency)
        parts = [calm.data[: quiet_s * rate_hz], ictal.data[: seizure_s * rate_hz], calm.data[: 60 * rate_hz]]
        signals.append(edfio.EdfSignal(np.concatenate(parts), rate_hz, label=calm.label, physical_dimension="uV"))
    edfio.Edf(signals, recording=edfio.Recording(startdate=date(2025, 3, 1)), starttime=time_of_day(20)).write(path)
    return quiet_s, quiet_s + seizure_s + 60


def _shifted(fields: dict, by_s: float, tile: int) -> dict:
    moved = {name: fields[name] + by_s for name in _TIMES if fields.get(name) is not None}
    return fields | moved | ({"id": f"{tile}-{fields['id']}"} if "id" in fields else {})


def build(folder: Path, hours: float) -> None:
    """FOLDER/day.edf and its results in FOLDER/day."""
    quiet_s, whole_s = _write_sample(sample := folder / "sample.edf")
    (job,) = plan_jobs([sample], folder, None, {}, None)
    assert analyze(job) == ""
    summary, rows, content = read_summary(job.folder), read_trends(job.folder), sample.read_bytes()
    events = [msgspec.json.decode(line) for line in (job.folder / EVENTS_NAME).read_bytes().splitlines()]
    found = {name: msgspec.to_builtins(getattr(summary, name)) for name in ("seizures", "patterns")}
    header_bytes, total_s = int(content[184:192]), round(hours * 1800) * 2
    record_bytes = (len(content) - header_bytes) // whole_s
    (day := folder / "day").mkdir()
    trends, tiled, done_s, tile = TrendFile(day), {name: [] for name in found}, 0, 0
    with (folder / "day.edf").open("wb") as edf, (day / EVENTS_NAME).open("wb") as log:
        edf.write(content[: _RECORD_COUNT.start] + b"%-8d" % total_s + content[_RECORD_COUNT.stop : header_bytes])
        while done_s < total_s:
            has_seizure = (done_s + 1800) % 3600 < quiet_s - _LEARNT_S and total_s - done_s > whole_s
            first_s = _LEARNT_S * bool(done_s)
            stop_s = min(whole_s if has_seizure else quiet_s, first_s + total_s - done_s)
            by_s, tile = done_s - first_s, tile + 1
            edf.write(content[header_bytes + first_s * record_bytes : header_bytes + stop_s * record_bytes])
            piece = rows[(rows["start_s"] >= first_s) & (rows["start_s"] < stop_s)]
            piece["start_s"] += by_s
            trends.append_rows(piece)
            within = [_shifted(event, by_s, tile) for event in events if first_s <= event["time_s"] < stop_s]
            log.writelines(msgspec.json.encode(event) + b"\n" for event in within)
            for name, records in found.items():
                tiled[name] += [
                    _shifted(each, by_s, tile)
                    for each in records
                    if first_s <= each.get("onset_s", each.get("start_s")) < stop_s
                ]
            done_s += stop_s - first_s
    sizes = {"duration_s": total_s, "monitored_s": total_s - 10, "samples": round(total_s * summary.rate_hz)}
    fields = msgspec.to_builtins(summary) | tiled | sizes | {"source": "day.edf"}
    (day / SUMMARY_NAME).write_bytes(encode_summary(msgspec.convert(fields, type(summary))))
    (day / LEDGER_NAME).write_bytes(msgspec.json.encode(Entry(str(folder.resolve() / "day.edf"), "tiled")))


def time_opening(folder: Path) -> list[str]:
    """The whole command, from a new process to its exit after drawing the first page."""
    command = [sys.executable, "-m", "rtesi", "review", folder / "day", "--screenshot", folder / "day.png"]
    runs = []
    for _ in range(3):
        began_s = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen([*command, "--size", *map(str, SIZE)]).pid, 0)
        assert status == 0
        runs.append((time.perf_counter() - began_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000))
    wall_s, cpu_s, memory_mb = np.median(runs, axis=0)
    return ["Open, draw and exit", f"{wall_s:.2f}", f"{cpu_s:.2f}", f"{memory_mb:.0f}"]


def time_paging(folder: Path) -> list[list[str]]:
    from PySide6.QtWidgets import QApplication

    from rtesi.display.review_app import open_window

    app, random = QApplication([]), np.random.default_rng(0)
    view = open_window(open_case(folder / "day", ReviewOptions()), None, SIZE)

    def measure(name: str, act, count: int) -> list[str]:
        spans_s = []
        for _ in range(count):
            began = np.array([time.perf_counter(), time.process_time()])
            act()
            app.processEvents()
            spans_s.append([time.perf_counter(), time.process_time()] - began)
        wall_s, cpu_s = (f"{np.median(each):.3f} ({np.quantile(each, 0.95):.3f})" for each in np.transpose(spans_s))
        return [name, wall_s, cpu_s, f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f}"]

    app.processEvents()
    return [
        measure("Turn a page", lambda: view.turn(1), 60),
        measure("Jump anywhere", lambda: view.go_to(random.uniform(0, view.case.duration_s)), 40),
    ]


def main(hours: float, keep: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        os.environ["XDG_CONFIG_HOME"] = scratch  # The default montage and time base, not this user's.
        folder = keep or Path(scratch)
        if not (folder / "day").exists():
            folder.mkdir(parents=True, exist_ok=True)
            builder = multiprocessing.get_context("spawn").Process(target=build, args=(folder, hours))
            builder.start()  # In a process of its own, so that its memory is not counted.
            builder.join()
            assert builder.exitcode == 0
        rows = [time_opening(folder), *time_paging(folder)]
    print_table([f"{SIZE[0]} × {SIZE[1]}", "Seconds: median (95th percentile)", "CPU seconds", "Peak MB"], rows)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--hours", type=float, default=24.0, help="the recording's length")
    parser.add_argument("--keep", type=Path, help="build the recording here, or use the one that is there")
    arguments = parser.parse_args()
    main(arguments.hours, arguments.keep)
