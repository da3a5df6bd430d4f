import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtesi import InputError
from rtesi.messages.base import Place
from rtesi.messages.spikes import Spike
from rtesi.offline.review.clusters import reviewed_clusters
from rtesi.offline.review.results import Event, Results, spike_event
from rtesi.offline.review.reviewed import reviewed_events
from rtesi.offline.review.verdicts import VERDICTS_NAME, Correction, Verdicts

RELEASED = Path(__file__).parents[1] / "released" / "0.2.0"
PLACE = Place(side="left", lobe="temporal", region="lh.middletemporal", position_mm=(-55.0, -10.0, -15.0))


def seizure(start_s, stop_s):
    return Event(f"seizure at {start_s}", "seizure", start_s, stop_s, "Seizure, left temporal", origin=PLACE)


def spikes(**times_s):
    pairs = sorted((time_s, int(name[1:])) for name, each in times_s.items() for time_s in each)
    return [Spike(time_s=time_s, cluster=number, count=1, amplitude_uv=80, place=PLACE) for time_s, number in pairs]


def listed(verdicts, *spans_s):
    results = SimpleNamespace(events=lambda: [seizure(*span_s) for span_s in spans_s], spikes=[])
    return [(e.start_s, e.stop_s, verdicts.judgement(e)) for e in reviewed_events(results, verdicts)]


def test_version_1_opens_and_takes_corrections(tmp_path):
    folder = Path(shutil.copytree(RELEASED / "out", tmp_path / "out"))
    verdicts, results = Verdicts(folder), Results(folder)
    (event,) = (event for event in reviewed_events(results, verdicts) if event.kind == "seizure")
    verdicts.save(event, verdicts.judgement(event), verdicts.note(event), Correction(start_s=20.0, side="right"))
    verdicts.save_impression("Two lines\nof text")
    again = Verdicts(folder)
    (event,) = (event for event in reviewed_events(results, again) if event.kind == "seizure")
    assert (event.start_s, event.side, again.judgement(event), again.note(event)) == (
        20,
        "right",
        "confirmed",
        "A sample",
    )
    assert results.record_of(event) == results.summary.seizures[0]
    assert again.impression == "Two lines\nof text"
    assert again.path.read_bytes().startswith((RELEASED / "out" / VERDICTS_NAME).read_bytes())


def test_a_later_version_is_refused(tmp_path):
    (tmp_path / VERDICTS_NAME).write_text('{"format_version": 3}\n')
    with pytest.raises(InputError, match="newer rtesi"):
        Verdicts(tmp_path)


@settings(max_examples=30)
@given(st.binary(max_size=30) | st.sampled_from([b'{"type":"spikes"}', b'{"type":"new"}', b"[]", b'{"type":[]}']))
def test_a_damaged_line_costs_no_other(tmp_path_factory, damage):
    place = tmp_path_factory.mktemp("damage")
    (place / VERDICTS_NAME).write_bytes(damage)
    Verdicts(place).save(seizure(1, 2), "false", "")
    assert Verdicts(place).judgement(seizure(1, 2)) == "false"


@pytest.mark.parametrize(
    ("judgement", "found_s", "expected"),
    [
        ("false", [(98, 135)], [(98, 135, "false")]),
        ("false", [(100, 110), (115, 131)], [(100, 131, "false")]),
        ("false", [(100, 400)], [(100, 130, "false"), (100, 400, "unreviewed")]),
        ("confirmed", [(90, 400), (500, 520)], [(90, 400, "confirmed"), (500, 520, "unreviewed")]),
        ("confirmed", [], [(100, 130, "confirmed")]),
        ("added", [(104, 150)], [(100, 130, "added")]),
    ],
    ids=["moved", "in pieces", "outgrown", "longer", "no longer found", "found at last"],
)
def test_a_verdict_finds_its_event_in_another_analysis(tmp_path, judgement, found_s, expected):
    (verdicts := Verdicts(tmp_path)).save(seizure(100, 130), judgement, "")
    assert listed(verdicts, *found_s) == expected


def test_a_corrected_end_takes_in_the_rest_of_a_seizure_that_was_found_as_two(tmp_path):
    (verdicts := Verdicts(tmp_path)).save(seizure(100, 130), "confirmed", "", Correction(stop_s=170.0))
    assert listed(verdicts, (100, 130), (140, 171)) == [(100, 170, "confirmed")]
    results = SimpleNamespace(events=lambda: [seizure(100, 130), seizure(140, 171)], spikes=[])
    verdicts.save(*reviewed_events(results, verdicts), "confirmed", "", Correction())
    assert listed(verdicts, (100, 130), (140, 171)) == [(100, 130, "confirmed"), (140, 171, "unreviewed")]


def test_decisions_on_spikes_outlast_new_numbers_and_cover_later_spikes(tmp_path):
    verdicts = Verdicts(tmp_path)
    verdicts.decide_spikes("reject", [1, 2, 3])
    verdicts.decide_spikes("merge", [11, 12, 13, 21, 22])
    verdicts.decide_spikes("drop", [12])
    verdicts.decide_spikes("add", [31, 32])
    verdicts.save(spike_event(spikes(c1=[13])[0]), "false", "")
    again = spikes(c7=[1.02, 2.02, 3.02, 50, 51, 52], c1=[11, 12, 13, 14], c2=[21, 22], c3=[32, 40])
    found = [(c.times_s.tolist(), c.judgement) for c in reviewed_clusters(again, verdicts)]
    assert found == [
        ([1.02, 2.02, 3.02, 50, 51, 52], "false"),
        ([11, 14, 21, 22], "unreviewed"),
        ([31, 32], "added"),
        ([40], "unreviewed"),
    ]
    verdicts.take_back(verdicts.on_spikes[0])
    assert reviewed_clusters(again, Verdicts(tmp_path))[0].judgement == "unreviewed"
