"""One tracker's fault costs nothing else."""

from functools import cache

import msgspec
import numpy as np
import pytest

from rtesi import Pipeline
from rtesi.inverse.linear import Inverter
from rtesi.pipeline.trackers import core_trackers
from rtesi.simulation.sources import spike_train
from rtesi.tracking.ictal.seizure import SeizureTracker
from rtesi.tracking.interictal.spikes import SpikeTracker
from tests.recordings import NAMES, RATE_HZ, field_of, of_type, seizure_uv, times_of

SETTINGS = {"evoked.markers": ["tone"]}
KINDS = core_trackers(Pipeline(NAMES, RATE_HZ, settings=SETTINGS, frames=True)._lanes.slow.context)
FAULT_S = 23.0  # After the spikes, and before the seizure.


@cache
def eeg_uv():
    times_s = times_of(46)
    spikes = np.outer(spike_train(times_s, np.arange(10, 22, 2.3)), field_of("lh.precentral"))
    return seizure_uv(46, span_s=(26, 60)) + 200 * spikes


def watch(prepare=lambda: None):
    """`prepare` is called once the spikes have been found."""
    pipeline, cut = Pipeline(NAMES, RATE_HZ, settings=SETTINGS, frames=True), round(FAULT_S * RATE_HZ)
    pipeline._lanes.slow.shedding = True  # The viewers' trackers are still called, and do less.
    messages = pipeline.push(eeg_uv()[:cut], markers=[(time_s, "tone") for time_s in (3, 5, 7)]).messages
    prepare()
    return pipeline.summary, messages + pipeline.push(eeg_uv()[cut:]).messages + pipeline.finish()


sound_run = cache(watch)


def fail(*_):
    raise ZeroDivisionError


def alarms(messages):
    return [(event.type, event.time_s, event.origin) for event in of_type(messages, "onset", "update", "end")]


@pytest.mark.parametrize("methods", [["update"], ["report", "finish"]], ids="+".join)
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_no_alarm_and_no_earlier_finding_is_lost(kind, methods, monkeypatch):
    sound, sound_messages = sound_run()
    assert sound.spikes[0].count >= 4
    assert len(sound.seizures) == 1

    summary, messages = watch(lambda: [monkeypatch.setattr(kind, method, fail) for method in methods])
    assert len({fault.text for fault in of_type(messages, "fault")}) == len(methods)
    assert {fault.text.split()[0] for fault in of_type(messages, "fault")} == {kind.__name__}
    assert any(kind.__name__ in warning for warning in summary.warnings)
    assert [(focus.count, focus.place) for focus in summary.spikes] == [(f.count, f.place) for f in sound.spikes]
    if (kind, methods) != (SeizureTracker, ["update"]):
        assert alarms(messages) == alarms(sound_messages)
    if kind is not SeizureTracker:
        assert [seizure.origin for seizure in summary.seizures] == [sound.seizures[0].origin]
    if kind.__name__ != "EvokedTracker":
        assert [response.trials for response in summary.evoked] == [3]


@pytest.mark.parametrize(("kind", "method"), [(SpikeTracker, "update"), (SeizureTracker, "report")])
def test_after_a_passing_fault_the_summary_is_whole(kind, method, monkeypatch):
    sound, works = sound_run()[0], getattr(kind, method)

    def fail_once(self, argument):
        if kind is SeizureTracker and self.episode is None:
            return works(self, argument)
        monkeypatch.undo()
        raise ZeroDivisionError

    summary, messages = watch(lambda: monkeypatch.setattr(kind, method, fail_once))
    assert len(of_type(messages, "fault")) == 1
    assert summary.spikes == sound.spikes
    assert summary.seizures == [msgspec.structs.replace(sound.seizures[0], id=summary.seizures[0].id)]


def test_an_unknown_prior_is_not_taken_for_the_flat_one(model):
    with pytest.raises(ValueError, match="no prior"):
        Inverter(model)._prior("flta", None, model.sensors.whitener(), 0.1)
