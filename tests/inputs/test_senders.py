"""Each amplifier app's quirks, emulated over real LSL: left occipital alpha goes in and must come out."""

import asyncio
import subprocess
import sys
from contextlib import aclosing
from dataclasses import dataclass, field
from uuid import uuid4

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rtesi
from rtesi.inputs import lsl
from rtesi.simulation.head import TrueHead, cap
from rtesi.simulation.sources import peaking_at, region_centre
from tests import processes as cli
from tests.recordings import NAMES, alpha_uv, times_of, write_edf

EIGHT = cap(8)
EMOTIV = ("AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4")
SOCKETS = [f"{bank}{number}" for bank in "ABCD" for number in range(1, 33)]


@dataclass
class Sender:
    used: tuple = NAMES
    labels: list | None = None
    montage: str = ""
    kind: str = "EEG"
    unit: str = "microvolts"
    uv_per_count: float = 1.0
    factor_tag: str = ""
    number: str = "float32"
    offset_uv: float = 0.0
    before: tuple = ()
    after: tuple = ()
    described: bool = True
    wrapped: bool = True
    epoch_s: float = 0.0
    bursts: bool = False
    rate_hz: int = 250
    source_id: str = "serial"
    railed: bool = False
    settings: dict = field(default_factory=dict)


SENDERS = {
    "mne-lsl": Sender(kind="", unit="0", uv_per_count=1e6, number="double64"),
    "BrainAmp": Sender(
        uv_per_count=0.1, factor_tag="scaling_factor", number="int16", after=("triggerStream",), rate_hz=5000
    ),
    "actiCHamp": Sender(
        labels=[str(n) for n in range(1, 20)],
        after=("AUX_1", "ACC_X", "SampleCounter", "Markers"),
        settings={"input.channels": NAMES},
    ),
    "BioSemi": Sender(tuple(SOCKETS), montage="biosemi128", before=("Trig1",), after=("EX1", "EX2"), offset_uv=25_000),
    "EmotivPRO": Sender(
        EMOTIV, before=("Timestamp", "Counter", "Interpolate"), after=("CQ_AF3",), offset_uv=4200, rate_hz=128
    ),
    "OpenBCI": Sender(
        EIGHT, described=False, offset_uv=50_000, railed=True, bursts=True, settings={"input.channels": EIGHT}
    ),
    "Unicorn": Sender(EIGHT, kind="Data", described=False, after=("",) * 9, settings={"input.channels": EIGHT}),
    "eego": Sender(
        labels=[f"Ch{n}" for n in range(19)], uv_per_count=1e6, source_id="", settings={"input.channels": NAMES}
    ),
    "EGI": Sender(
        tuple(f"E{n}" for n in range(1, 129)),
        montage="GSN-HydroCel-128",
        unit="counts",
        uv_per_count=0.024,
        factor_tag="conversion",
        number="int32",
    ),
    "Neuroelectrics": Sender(wrapped=False, unit="nanovolts", uv_per_count=1e-3, rate_hz=100),
    "Muse's clock": Sender(after=("Right AUX",), epoch_s=1.8e9, rate_hz=256),
}


def outlet_of(sender, name):
    pylsl, labels = lsl.library(), [*sender.before, *(sender.labels or sender.used), *sender.after]
    info = pylsl.StreamInfo(name, sender.kind, len(labels), sender.rate_hz, sender.number, sender.source_id)
    parent = info.desc().append_child("channels") if sender.wrapped and sender.described else info.desc()
    for label in labels * sender.described:
        channel = parent.append_child("channel").append_child_value("label" if sender.wrapped else "name", label)
        channel.append_child_value("type", "EEG").append_child_value("unit", sender.unit)
        if sender.factor_tag:
            channel.append_child_value(sender.factor_tag, str(sender.uv_per_count))
    return pylsl.StreamOutlet(info)


def samples_of(sender):
    if sender.montage:
        head = TrueHead.of(rtesi.prepare(montage=sender.montage))
        pattern = peaking_at(head.patch_fields(region_centre(head.cortex, "lh.lateraloccipital"), 20.0), 50)
        eeg = np.outer(np.sin(20 * np.pi * times_of(6)), pattern) + np.random.default_rng(0).normal(0, 8, (1500, 128))
    else:
        eeg = alpha_uv(6, sender.used, sender.rate_hz)
    eeg = eeg + sender.offset_uv * np.linspace(-1, 1, eeg.shape[1])
    eeg[:, 1] = -187_500 if sender.railed else eeg[:, 1]
    others = [np.tile(np.arange(len(eeg))[:, None] % 256, len(labels)) for labels in (sender.before, sender.after)]
    return np.hstack([others[0], eeg / sender.uv_per_count, others[1]])


async def monitored(sender, out):
    name, samples = uuid4().hex, samples_of(sender)
    outlet, count, traces = outlet_of(sender, name), len(samples), []

    def send():
        assert outlet.wait_for_consumers(60)
        index = np.arange(count) // 9 * 9 if sender.bursts else np.arange(count)
        outlet.push_chunk(samples, (sender.epoch_s + lsl.library().local_clock() + index / sender.rate_hz).tolist())

    sending = asyncio.create_task(asyncio.to_thread(send))
    async with aclosing(rtesi.live(name, bed=name, settings=sender.settings, out=out / name)) as messages:
        async for message in messages:
            traces += [np.frombuffer(message.samples_uv, "<f2")] if message.topic == "eeg" else []
            if message.topic == "status" and message.samples > 0.97 * count and traces:
                break
    await sending
    summary = rtesi.read_summary(out / name)
    peak = summary.band_peaks["alpha"]
    assert summary.channels_used == list(sender.used) and len(summary.channels_left_out) == len(
        sender.before + sender.after
    )
    assert peak.side == "left" and peak.position_mm[1] < -65
    assert (summary.samples, summary.samples_lost) == (count, 0)
    assert 5 < traces[-1].astype(float).std() < 40  # In microvolts, so the unit came out right.
    return summary


@pytest.mark.parametrize("device", SENDERS)
async def test_each_sender(device, tmp_path):
    summary = await monitored(SENDERS[device], tmp_path)
    assert summary.bad_channels == ({"Fp2": "railed"} if SENDERS[device].railed else {})


@settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.builds(
        Sender,
        used=st.permutations(NAMES).map(tuple),
        kind=st.sampled_from(["eeg", "Data"]),
        uv_per_count=st.sampled_from([1e6, 1e3, 1.0]),
        offset_uv=st.floats(0, 6e4),
        before=st.sampled_from([("Timestamp", "ECG"), ()]),
        wrapped=st.booleans(),
        epoch_s=st.sampled_from([1.8e9, 0.0]),
        bursts=st.booleans(),
        rate_hz=st.sampled_from([1000, 160]),
    )
)
def test_a_mix_of_quirks(tmp_path, sender):
    asyncio.run(monitored(sender, tmp_path))


PLAYER = """
import sys, time
from mne_lsl.player import PlayerLSL
player = PlayerLSL(sys.argv[1], 10, name="player").start()
time.sleep(120)
"""


def test_mne_lsls_own_player_feeds_run(processes, tmp_path):
    processes.start(
        sys.executable, "-c", PLAYER, write_edf(tmp_path / "alpha.edf", alpha_uv(20)), stdin=subprocess.PIPE
    )
    done = cli.rtesi(
        "run", "--headless", "--mqtt=off", "--bed=player", "--stream=player", "--duration=6", "--out", tmp_path / "out"
    )
    assert done.returncode == 0, done.stderr
    summary = rtesi.read_summary(tmp_path / "out")
    assert (
        summary.samples > 1000 and summary.channels_used == list(NAMES) and summary.band_peaks["alpha"].side == "left"
    )
    assert not any("assumed" in warning for warning in summary.warnings)


def test_streams_says_what_stands_in_the_way_and_run_will_not_guess():
    muse = Sender(("TP9", "AF7", "AF8", "TP10"), after=("Right AUX",))
    outlets = [outlet_of(muse, "Muse"), outlet_of(SENDERS["EmotivPRO"], "Emotiv's")]
    listed = cli.rtesi("streams").stdout
    assert all(
        words in listed
        for words in (
            "Too few known electrodes",
            "128 Hz",
            "would use 14 channels",
            "leaves out Counter",
            "needs --stream",
        )
    )
    cli.assert_refused(
        cli.rtesi("run", "--headless", "--mqtt=off", "--bed=guess"), "Several streams", "Muse", "Emotiv's"
    )
    del outlets
