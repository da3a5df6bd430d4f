import json
import re
import shutil
from html import escape
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi import InputError, read_summary
from rtesi.anatomy.template import template
from rtesi.cli import rtesi
from rtesi.drawing.pooling import SHARED_ERROR, pool
from rtesi.messages.background import AbnormalBackground, BackgroundEvent
from rtesi.messages.base import encode
from rtesi.messages.bedside import Mark
from rtesi.messages.seizures import Origin
from rtesi.messages.summary import Findings, Summary
from rtesi.offline.review.case import ReviewOptions, open_case
from rtesi.offline.review.verdicts import VERDICTS_NAME
from rtesi.outputs.folder import write_results
from tests.recordings import write_edf
from tools.evaluations import picture
from tools.evaluations.known_sources import ONSET_S, QUICK

RELEASED = Path(__file__).parents[1] / "released" / "0.2.0"
NOTE = '<script>alert(1)</script> & "lip smacking" =1+1'


def command(*arguments):
    return CliRunner().invoke(rtesi, list(map(str, arguments)), catch_exceptions=False).output


def text_of(path):
    return re.sub(r"<style.*?</style>|<svg.*?</svg>|<[^>]+>", " ", path.read_text(), flags=re.DOTALL)


def first_seizure(path, **options):
    case = open_case(path, ReviewOptions(**options))
    return case, case.next_event("seizure", -1, 1)


def test_a_patients_verdicts_outlast_another_analysis_and_make_the_report(data, tmp_path):
    files, out, report = sorted((data / "siena").glob("PN05-?.edf")), tmp_path / "out", tmp_path / "patient.html"
    command("analyze", *files, "--out", out)
    (first, rejected), (second, noted), (third, moved) = (first_seizure(out / file.stem) for file in files)
    first.judge(rejected, "false", "")
    second.judge(noted, "unreviewed", NOTE)
    third.correct(moved, start_s=59.0)
    third.verdicts.save_impression("Left <b>mesial</b>")
    assert command("analyze", *files, "--out", out, "--set=seizure.sensitivity=0.7").count("carried over") == 3
    with pytest.raises(InputError, match="analysed again"):
        first.judge(rejected, "confirmed", "")
    command("report", *sorted(out.iterdir()), "-o", report)
    text = text_of(report)
    wanted = [
        "3 recordings",
        "2 seizures: 1 confirmed, 1 unreviewed. 1 more rejected.",
        "The 2 seizures agree: each is left temporal",
        "Onset at 0:59",
        "origin placed anew",
        escape(NOTE),
        escape("impression: Left <b>mesial</b>"),
    ]
    assert [words for words in wanted if words not in text] == []
    assert "<script" not in report.read_text()
    own = text_of(out / files[0].stem / "report.html")
    assert "No seizure stands: 1 rejected" in own
    assert "Seizure 1:" not in own
    assert "Alpha: peak in" in own


def test_verdicts_follow_the_eeg_and_not_its_name(data, tmp_path):
    path, out, (one, other) = tmp_path / "night.edf", tmp_path / "out", (data / "siena" / f"PN05-{n}.edf" for n in "13")
    case, event = first_seizure(shutil.copyfile(one, path), out=out)
    case.judge(event, "confirmed", "the first patient")
    shutil.copyfile(other, path)
    assert "now holds other EEG" in open_case(out / "night", ReviewOptions()).why_no_signal
    case, event = first_seizure(path, out=out)
    assert case.verdicts.by_key == {}
    assert "night.earlier-1 has them" in case.warnings[0]

    content = bytearray(one.read_bytes())
    content[8:15] = b"renamed"
    (renamed := tmp_path / "renamed.edf").write_bytes(content)
    case, event = first_seizure(renamed, out=out)
    assert case.verdicts.note(event) == "the first patient"


@pytest.mark.parametrize("is_same", [True, False])
def test_verdicts_in_a_folder_with_no_probes_follow_only_its_own_eeg(tmp_path, is_same):
    eegs_uv, out = np.random.default_rng(0).normal(scale=20, size=(2, 5000, 19)), tmp_path / "out"
    open_case(path := write_edf(tmp_path / "night.edf", eegs_uv[0]), ReviewOptions(out=out))
    (out / "night" / "input.json").write_text(json.dumps({"path": str(path), "recipe": "0.2.0", "format_version": 1}))
    shutil.copy(RELEASED / "out" / VERDICTS_NAME, out / "night")
    write_edf(path, eegs_uv[0 if is_same else 1])
    assert len(open_case(path, ReviewOptions(out=out)).verdicts.by_key) == is_same


def test_a_runs_verdicts_follow_into_its_analysis_and_it_is_counted_once(tmp_path):
    run, model = Path(shutil.copytree(RELEASED / "out", tmp_path / "run")), f"--model={RELEASED / 'model.rtesi'}"
    command("analyze", run, "--out", tmp_path / "again", model)
    said = command("report", run, tmp_path / "again", "-o", tmp_path / "both.html", model)
    assert "same EEG" in said
    assert "1 seizure: 1 confirmed." in text_of(tmp_path / "both.html")
    assert "A sample" in text_of(tmp_path / "again" / "run" / "report.html")


def test_both_reports_give_the_background_and_the_marks_of_a_run_with_no_seizure(tmp_path):
    facts = {"id": "b", "kind": "suppression", "side": "bilateral", "start_s": 10.0}
    events = [
        BackgroundEvent(time_s=40, type="background_start", stop_s=40, **facts),
        Mark(time_s=50, id="m", kind="drug", text="<i>propofol"),
        BackgroundEvent(time_s=75, type="background_end", stop_s=70, **facts),
    ]
    (run := tmp_path / "run").mkdir()
    (run / "events.jsonl").write_bytes(b"".join(encode(event) + b"\n" for event in events) + b'{"time_s":76,"ty')
    command("report", run, "-o", running := tmp_path / "running.html")
    summary = Summary(duration_s=80, abnormal_background=[AbnormalBackground(stop_s=70, **facts)])
    write_results(run, Findings(summary), template().cortex)
    assert "the run has not ended" in text_of(running)
    for path in (running, run / "report.html"):
        assert "Suppression for 1 min, but no seizure found" in text_of(path)
        assert "Drug: &lt;i&gt;propofol" in text_of(path)


def test_the_report_refuses_what_it_cannot_use(tmp_path):
    run = Path(shutil.copytree(RELEASED / "out", tmp_path / "run"))
    refusals = {
        (tmp_path / "none", "-o", tmp_path / "r.html"): "no folder",
        (run / "seizures", "-o", tmp_path / "r.html"): "holds no results",
        (run, "-o", run / VERDICTS_NAME): "ends in .html",
        (run, "-o", run / "report.html"): "own report",
    }
    for arguments, cause in refusals.items():
        with pytest.raises(InputError, match=cause):
            command("report", *arguments)


@settings(max_examples=10)
@given(st.floats(0.67, 0.99), st.integers(2, 200))
def test_no_number_of_like_seizures_outweighs_the_error_that_they_share(sure, count):
    sides, lobes = {"left": sure, "right": 1 - sure}, {"temporal": 0.8, "frontal": 0.2}
    place = {"side": "left", "lobe": "temporal", "region": "", "position_mm": (-50, -10, -20)}
    origin = pool(
        [Origin(**place, side_probability=sides, lobe_probability=lobes)] * count, [], template().cortex, 4
    ).origin
    odds = origin.side_probability["left"] / origin.side_probability["right"]
    assert sure / (1 - sure) < odds < (sure / (1 - sure)) ** (1 / SHARED_ERROR)
    assert origin.lobe_probability == pytest.approx(lobes)  # All of that was the prior, which counts once.
    assert origin.region.startswith("lh.")


def test_a_corrected_onset_places_the_origin_anew(data, tmp_path):
    eeg_v, rate_hz = picture.crossing_case(1, "moves", QUICK)
    path = write_edf(tmp_path / "moves.edf", eeg_v * 1e6, rate_hz=rate_hz)
    case, event = first_seizure(path, out=tmp_path)
    sides = [event.origin.side]
    for onset_s in (ONSET_S + picture.CROSSES_S + 4, ONSET_S - 1):
        case.correct(case.next_event("seizure", -1, 1), start_s=onset_s)
        sides.append(case.next_event("seizure", -1, 1).origin.side)
    assert sides == ["left", "right", "left"]
    path.unlink()
    assert first_seizure(tmp_path / "moves")[1].detail.startswith("placed anew")
    assert read_summary(tmp_path / "moves").seizures[0].origin == event.origin
