import csv
import json
import shutil
import sys
from html.parser import HTMLParser
from pathlib import Path

import mne
import psutil
import pytest

import rtesi
from tests import processes as cli
from tests.processes import until
from tests.recordings import NAMES, quiet_uv, seizure_uv, write_edf


def index_of(out):
    return list(csv.DictReader((out / "index.csv").read_text().splitlines()))


def test_a_tree_with_twins_a_bad_file_and_a_second_visit(tmp_path):
    tree, out = tmp_path / "bids", tmp_path / "out"
    for subject in ("sub-01", "sub-02", "derivatives"):
        (tree / subject).mkdir(parents=True)
        write_edf(tree / subject / "task-rest_eeg.edf", quiet_uv(3))
    (tree / "participants.tsv").write_text("participant_id\tage\nsub-01\t30\n")
    (tree / "sub-02" / "task-rest_channels.tsv").write_text("name\ttype\tstatus\nCz\tEEG\tbad\nPz\tEEG\tgood\n")
    (tree / "=broken.edf").write_bytes(b"0" * 300)
    cli.assert_refused(cli.rtesi("analyze", tree, "--out", out), "1 of 3 recordings failed")
    assert [(row["folder"], row["status"], row["channels"]) for row in index_of(out)] == [
        ("task-rest_eeg", "done", "19"),
        ("task-rest_eeg-2", "done", "18"),
        ("", "failed", ""),
        ("", "skipped", ""),
    ]

    (tree / "=broken.edf").unlink()
    again = cli.rtesi("analyze", tree / "sub-02", "--out", out)
    assert again.returncode == 0 and "Skipping 1" in again.stderr and len(index_of(out)) == 2
    assert cli.rtesi("analyze", tree / "sub-01", "--out", out, "--set=flow.band=[4,8]").returncode == 0
    assert [
        rtesi.read_summary(out / name).settings["flow.band"] for name in ("task-rest_eeg", "task-rest_eeg.earlier-1")
    ] == [[4, 8], [8, 13]]


def test_the_same_results_alone_in_parallel_and_on_dask_with_a_worker_killed(data, processes, tmp_path):
    pytest.importorskip("distributed")
    (folder := tmp_path / "siena").mkdir()
    for name in ("PN00-2", "PN05-1", "PN10-4", "PN12-1"):
        shutil.copy(data / "siena" / f"{name}.edf", folder)
    address, dask = f"tcp://127.0.0.1:{cli.free_port()}", (sys.executable, "-m", "dask")
    processes.start(*dask, "scheduler", "--host", address, "--no-dashboard", "--dashboard-address=127.0.0.1:0")
    options = (
        "--host=127.0.0.1",
        "--nthreads=1",
        "--no-nanny",
        "--no-dashboard",
        "--dashboard-address=127.0.0.1:0",
        "--local-directory",
        tmp_path,
    )
    workers = [processes.start(*dask, "worker", address, *options) for _ in range(2)]
    for name, more in (("alone", []), ("parallel", ["--jobs=2"])):
        assert cli.rtesi("analyze", folder, "--out", tmp_path / name, *more).returncode == 0
    until(lambda: all("Registered to" in worker.log.read_text() for worker in workers))
    on_dask = processes.rtesi("analyze", folder, "--out", tmp_path / "dask", "--scheduler", address)
    until(lambda: len(list(tmp_path.glob("dask/.*.partial"))) == 2)
    workers[0].kill()
    assert on_dask.wait(150) == 0
    results = [
        {str(p.relative_to(tmp_path / name)): p.read_bytes() for p in (tmp_path / name).rglob("*") if p.is_file()}
        for name in ("alone", "parallel", "dask")
    ]
    assert len(index_of(tmp_path / "alone")) == 4 and results[0] == results[1] == results[2]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.links, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_folder_and_the_report_with_hostile_text(tmp_path):
    eeg, labels = seizure_uv()[:, [*range(19), 0, 0]], [*NAMES, "<img src=x>", "[bold]"]
    path = write_edf(tmp_path / "=<b>[red]x.edf", eeg, labels, annotations=[(3, None, "=1+1")])
    content = bytearray(path.read_bytes())
    content[8:25] = b"X X X Jane_Secret"
    path.write_bytes(content)
    done = cli.rtesi("analyze", path, "--out", tmp_path / "out", "--profile=closed-loop")
    folder = tmp_path / "out" / path.stem
    assert "=<b>[red]x: seizure at" in done.stdout and index_of(tmp_path / "out")[0]["folder"].startswith("'=")
    page = Page((folder / "report.html").read_text())
    assert len(page.links) == 7 + 2 + 10  # Maps of the cortex, the seizure's course, and strips of the trends.
    assert all(link.startswith("data:image/png") for link in page.links)
    wanted = (
        "<img src=x>",
        "=1+1",
        "=<b>[red]x.edf",
        "Seizure 1: right temporal",
        "gathering the first seconds",
        "Triggers",
        "not a medical device",
        "inverse.method",
    )
    assert [words for words in wanted if words not in page.text] == []
    assert not any(b"Secret" in file.read_bytes() for file in folder.rglob("*") if file.is_file())
    (seizure,) = json.loads((folder / "summary.json").read_text())["seizures"]
    times_s = mne.read_source_estimate(folder / "seizure1-recruitment").data
    assert times_s[times_s > 0].min() == pytest.approx(seizure["onset_s"]) and not times_s[:10242].any()


def test_a_killed_worker_and_damaged_markers_each_fail_only_their_own_file(processes, tmp_path):
    (tree := tmp_path / "tree").mkdir()
    for name in "abc":
        write_edf(tree / f"{name}.edf", quiet_uv(3))
    shutil.copytree(Path(__file__).parents[1] / "released" / "0.1.0" / "out" / "recording", tree / "live")
    (tree / "live" / "raw-00001.markers").write_bytes(b"\xff{torn\n")
    batch = processes.rtesi("analyze", tree, "--out", tmp_path / "out", "--jobs=2")
    children = psutil.Process(batch.pid).children
    until(lambda: [child for child in children() if "spawn_main" in " ".join(child.cmdline())])[0].kill()
    assert batch.wait(120) == 2 and "Traceback" not in (log := batch.log.read_text())
    assert "2 of 4 recordings failed" in log and "Its worker failed" in log and "raw-00001.markers is damaged" in log
    assert sorted(row["status"] for row in index_of(tmp_path / "out")) == ["done", "done", "failed", "failed"]
