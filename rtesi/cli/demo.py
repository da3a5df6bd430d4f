"""`rtesi demo`: a simulated spreading seizure through real LSL and the embedded broker."""

import os
import threading
from pathlib import Path

import numpy as np

from rtesi.anatomy.template import template_eigenmodes
from rtesi.cli.serving import serve, stop_signals
from rtesi.config.profiles import load_settings
from rtesi.core.signals import Chunk, Source
from rtesi.drawing.words import describe_origin
from rtesi.inputs import lsl
from rtesi.inputs.replay import replay
from rtesi.messages.base import Message
from rtesi.messages.status import Status
from rtesi.messages.summary import Summary
from rtesi.service.session import RunOptions
from rtesi.simulation.head import cap, different_head
from rtesi.simulation.noise import background
from rtesi.simulation.scenarios import Scenario, Simulated, simulate
from rtesi.system.terminal import say

_SCENARIO = Scenario(duration_s=64.0, onset_s=18.0, radius_mm=20.0, speed=2.5)
_CHANNELS = 64


def run_demo(headless: bool, speed: float, out: Path | None) -> None:
    template_eigenmodes()
    random, head = np.random.default_rng(1), different_head(cap(_CHANNELS), skull_s_m=None)
    made = simulate(_SCENARIO, head, random)
    samples_uv = 1e6 * (made.eeg_v + background(head, len(made.eeg_v), _SCENARIO.rate_hz, random))
    name = f"rtesi-demo-{os.getpid()}"
    source = Source(
        name, _SCENARIO.rate_hz, head.electrodes, ("EEG",) * _CHANNELS, ("microvolts",) * _CHANNELS, (1.0,) * _CHANNELS
    )
    chunks = [Chunk(samples_uv, np.arange(len(samples_uv)) / source.rate_hz)]
    settings = load_settings("bedside", {"input.markers": []})
    lsl.configure()
    say(f"A seizure will start after {_SCENARIO.onset_s:g} s of {_SCENARIO.duration_s:g} s of simulated EEG.")
    with stop_signals() as stopped:
        options = {"speed": speed, "wait": True, "stop": stopped}
        sender = threading.Thread(target=replay, args=(source, lambda: chunks, name), kwargs=options, daemon=True)

        def stop_at_the_end(message: Message) -> None:
            if isinstance(message, Status) and (message.samples >= len(samples_uv) or not sender.is_alive()):
                stopped.set()

        sender.start()
        try:
            summary = serve(RunOptions(settings, name, "demo", out=out), headless, stopped, stop_at_the_end)
        finally:
            stopped.set()
            sender.join(1.0)
    if summary is not None:
        print(_verdict(made, summary))


def _verdict(made: Simulated, summary: Summary) -> str:
    truth = made.truth["origins"][0]
    lines = [
        f"True origin:   {truth['side']} {truth['lobe']} ({truth['region']}), onset at {made.truth['onset_s']:.1f} s"
    ]
    for seizure in summary.seizures:
        apart_mm = np.linalg.norm(np.subtract(seizure.origin.position_mm, truth["position_mm"]))
        lines.append(
            f"Found origin:  {describe_origin(seizure.origin)}, {apart_mm:.0f} mm away; onset at "
            f"{seizure.onset_s:.1f} s, "
            f"alarm at {seizure.detected_s:.1f} s, {len(seizure.recruitment)} regions recruited"
        )
    return "\n".join(lines if summary.seizures else [*lines, "Found origin:  no seizure was found"])
