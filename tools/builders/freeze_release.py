"""Keep small samples of every stored format and message of this release, which all later ones must open.

python -m tools.builders.freeze_release      Writes tests/released/<version>/, and refuses if that exists.

Every signal in them is simulated.
"""

import asyncio
import inspect
import json
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import aclosing
from dataclasses import fields as dataclass_fields
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
from scipy.spatial.distance import cdist

import rtesi
from rtesi.anatomy.connectome import distance_connectome
from rtesi.anatomy.eigenmodes import compute_eigenmodes
from rtesi.anatomy.head import sphere_triangles
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.subcortex import with_subcortex
from rtesi.anatomy.template import template_leadfield, template_model, template_subcortex
from rtesi.cli import rtesi as commands
from rtesi.config.profiles import FIELDS, PROFILE_FOLDER
from rtesi.core.signals import Chunk, Marker, Source
from rtesi.display.choices import Choices
from rtesi.inputs.replay import replay
from rtesi.messages.base import Message, encode
from rtesi.messages.bedside import Acknowledgement, Mark, MarkerAlarm, MarkRequest, PastEvent, RecentEvents
from rtesi.messages.decoding import MESSAGES
from rtesi.messages.frames import Samples
from rtesi.messages.localization import Localization
from rtesi.messages.summary import Summary
from rtesi.offline.review.results import Results as Reviewed
from rtesi.offline.review.verdicts import Verdicts
from rtesi.outputs.recent_seizures import SeizureList
from rtesi.pipeline.lanes import Results
from rtesi.sensors.meg import MegArray
from rtesi.simulation.head import TrueHead, cap
from rtesi.simulation.noise import background
from rtesi.simulation.sources import peaking_at, region_centre, seizure, spike_train
from rtesi.tracking.view import SignalView
from tools.common import ROOT, command_line

RELEASED = ROOT / "tests" / "released"
RATE_HZ = 100


def public_surface() -> list[str]:
    def fields(kind: type, prefix: str) -> list[str]:
        return [f"{prefix}.{field.name}" for field in msgspec.structs.fields(kind)]

    functions = {
        name: value for name in rtesi.__all__ if callable(value := getattr(rtesi, name)) and name != "InputError"
    }
    functions |= {f"Pipeline.{name}": getattr(rtesi.Pipeline, name) for name in ("push", "finish")}
    return [
        *(f"name {name}" for name in rtesi.__all__),
        *(
            f"argument {name}({argument})"
            for name, value in functions.items()
            for argument in inspect.signature(value).parameters
        ),
        *(
            f"flag {name} {flag}"
            for name, command in commands.commands.items()
            for option in command.params
            for flag in option.opts
        ),
        *(f"setting {name}" for name in FIELDS),
        *(
            f"field {field}"
            for topic, kind in {
                **MESSAGES,
                "summary": Summary,
                "samples": Samples,
                "localization": Localization,
            }.items()
            for field in fields(kind, topic)
        ),
        *(f"field results.{field.name}" for field in dataclass_fields(Results)),
    ]


def small_model(vertices: int = 642) -> SubjectModel:
    """The template on its first 642 or 162 vertices a hemisphere, which form an icosahedron of their own."""
    full = template_model(cap(10))
    kept = np.concatenate([half.start + np.arange(vertices) for half in full.cortex.hemispheres])
    triangles = sphere_triangles(full.cortex.sphere[:vertices])
    regions, parcels = np.unique(full.cortex.regions[kept], return_inverse=True)
    arrays = ("positions_mm", "normals", "inflated_mm", "sphere", "sulcal_depth", "vertex_numbers")
    cortex = replace(
        full.cortex,
        **{name: getattr(full.cortex, name)[kept] for name in arrays},
        left_vertices=vertices,
        triangles=np.concatenate([triangles, triangles + vertices]),
        parcels=parcels - 1,
        parcel_regions=np.arange(len(regions) - 1),
        region_names=tuple(full.cortex.region_names[region] for region in regions[1:]),
        region_lobes=tuple(full.cortex.region_lobes[region] for region in regions[1:]),
    )
    modes = compute_eigenmodes(cortex, 16)
    return SubjectModel(
        cortex, modes, full.electrodes, full.electrodes_mm, full.leadfield[:, kept], distance_connectome(cortex)
    )


def deep_meg_model() -> SubjectModel:
    """All that version 2 of the model file adds: deep structures, and radial magnetometers about a round head."""
    model, deep = small_model(162), template_subcortex()
    model = with_subcortex(model, deep, template_leadfield(model.electrodes_mm, deep=True))
    count, cortex = len(model.electrodes), model.cortex
    outward = model.electrodes_mm / np.linalg.norm(model.electrodes_mm, axis=1, keepdims=True)
    places_m, dipoles_m = 0.12 * outward, cortex.positions_mm / 1e3
    across = np.cross(outward, [0.0, 1.0, 1.0])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    meg = MegArray(
        is_planar=np.zeros(count, bool),
        coil_types=np.full(count, 2000),  # FIF's point magnetometer.
        placements=np.hstack([places_m, across, np.cross(outward, across), outward]),
        device_to_head=np.eye(4),
        compensation=0,
        span=np.zeros((count, 0)),
        projected_out=np.ones((count, 1)),
    )
    fields_t = 1e-7 * outward @ np.cross(dipoles_m, cortex.normals).T / cdist(places_m, dipoles_m) ** 3
    names = tuple(f"MEG {number:03}" for number in range(1, count + 1))
    leadfield = (meg.gains[:, None] * fields_t).astype(np.float32)
    return replace(model, electrodes=names, electrodes_mm=1e3 * places_m, leadfield=leadfield, meg=meg)


def eventful_eeg(model: SubjectModel) -> Chunk:
    """Tones, spikes, a seizure and then periodic discharges."""
    head, times_s = TrueHead.of(model), np.arange(0, 80, 1 / RATE_HZ)
    left, right = (region_centre(model.cortex, f"{side}.inferiorparietal") for side in ("lh", "rh"))
    eeg = background(head, len(times_s), RATE_HZ, np.random.default_rng(0))
    eeg += peaking_at(seizure(head, times_s, left, (22, 40), frequencies_hz=(7, 3.5), radius_mm=30)[0], 160e-6)
    for centre, peaks_s in ((left, np.array([11, 13, 15])), (right, np.arange(55, 79))):
        eeg += peaking_at(np.outer(spike_train(times_s, peaks_s), head.patch_fields(centre, 40.0)), 200e-6)
    markers = [Marker(5.0, "eyes closed"), *(Marker(time_s, "tone") for time_s in np.arange(5.5, 10.5, 0.5).tolist())]
    return Chunk(eeg, times_s, tuple(markers))


class Loudness(rtesi.Tracker):
    """A user's own tracker, for the topic `finding`."""

    def update(self, view: SignalView) -> Iterator[Message]:
        if view.every(30.0):
            yield rtesi.Finding(time_s=view.time_s, name="loudness", values={"rms_uv": 1e6 * view.eeg(1.0).std()})


async def record(model: SubjectModel, out: Path) -> dict[str, Message]:
    """A live run into `out`, and its last message on each topic."""
    chunk, count = eventful_eeg(model), len(model.electrodes)
    source = Source("sample", RATE_HZ, model.electrodes, ("EEG",) * count, ("V",) * count, (1.0,) * count)
    # Any faster, and the first marker may come before its stream has been found.
    threading.Thread(
        target=replay, args=(source, lambda: [chunk], "sample"), kwargs={"speed": 2, "wait": True}, daemon=True
    ).start()
    settings = {"trigger.mode": "seizure", "evoked.markers": ["tone"], "evoked.window_s": [-0.05, 0.1]}
    settings |= {"erd.markers": ["tone"], "erd.baseline_s": [-0.25, 0], "erd.window_s": [0, 0.25]}
    settings |= {"plugins.trackers": [Loudness]}
    latest, seizures = {}, SeizureList()
    async with aclosing(
        rtesi.live("sample", bed="sample", model=model, settings=settings, out=out, duration_s=120)
    ) as messages:
        async for message in messages:
            latest[message.topic] = message
            if message.topic == "seizure":
                seizures.note(message)
                latest["seizures"] = seizures.message(message)  # Only the broker is sent this one.
            if message.topic == "status" and message.samples == len(chunk.stamps_s):
                break
    assert chunk.markers[0].text in (out / "events.jsonl").read_text(), "The first marker was missed. Run it again."
    (out / "report.html").unlink()  # No program reads it.
    return latest


def write_messages(model: SubjectModel, latest: dict[str, Message], folder: Path) -> None:
    settings = {"trigger.mode": "phase", "trigger.region": "lh.precentral", "trigger.max_count": 1}
    limited = rtesi.Pipeline(model.electrodes, RATE_HZ, unit="V", model=model, settings=settings)
    latest = {message.topic: message for message in limited.push(eventful_eeg(model).samples).messages} | latest
    mark = Mark(time_s=30, id="sample", kind="drug", text="A sample", by="station")
    from_the_bedside = (
        MarkerAlarm(time_s=29, id="sample-m1", marker="button"),
        MarkRequest(kind=mark.kind, id=mark.id, text=mark.text),
        mark,
        Acknowledgement(time_s=31, alarm="sample-m1"),
        RecentEvents(time_s=32, run_id="sample", events=[PastEvent(topic="mark", payload=encode(mark).decode())]),
    )
    latest |= {message.topic: message for message in from_the_bedside}
    assert set(latest) == set(MESSAGES), f"The simulation gave no {set(MESSAGES) - set(latest)}."
    folder.mkdir()
    for topic, message in latest.items():
        (folder / topic).write_bytes(encode(message))


def review(out: Path) -> None:
    """One verdict, and its export."""
    verdicts, event = Verdicts(out), next(event for event in Reviewed(out).events() if event.kind == "seizure")
    verdicts.save(event, "confirmed", "A sample")
    verdicts.export([event])


def simulate_into(folder: Path, model: Path) -> Path:
    path = folder / "simulated.edf"
    commands(["simulate", "seizure", "--duration=20", f"--model={model}", f"--output={path}"], standalone_mode=False)
    return path


def write_truth_and_ledger(folder: Path) -> None:
    """What `simulate` and `analyze` write beside a recording and beside their results."""
    with tempfile.TemporaryDirectory() as name:
        scratch, model = Path(name), folder / "model.rtesi"
        path = simulate_into(scratch, model)
        commands(["analyze", str(path), f"--model={model}", f"--out={scratch / 'archive'}"], standalone_mode=False)
        for kept in (
            "simulated.truth.json",
            "simulated.truth.npz",
            "archive/index.csv",
            "archive/simulated/input.json",
        ):
            (folder / kept).parent.mkdir(exist_ok=True)
            shutil.copy(scratch / kept, folder / kept)


def freeze(folder: Path) -> None:
    model = small_model()
    rtesi.save_model(model, folder / "model.rtesi")
    rtesi.save_model(deep_meg_model(), folder / "deep-meg.rtesi")
    write_messages(model, asyncio.run(record(model, folder / "out")), folder / "messages")
    review(folder / "out")
    write_truth_and_ledger(folder)
    shutil.copytree(PROFILE_FOLDER, folder / "profiles")
    (folder / "display.json").write_bytes(msgspec.json.encode(Choices("transverse", 10, 15, 0.5, 35, 3600)))
    (folder / "surface.json").write_text(json.dumps(public_surface(), indent=0))


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--into", type=Path, default=RELEASED, help="another folder than tests/released")
    if (folder := parser.parse_args().into / rtesi.__version__).exists():
        parser.error(f"{folder} exists, and a release's samples never change")
    with tempfile.TemporaryDirectory() as scratch:  # So that a failure leaves no half of a release.
        freeze(Path(scratch))
        shutil.copytree(scratch, folder)
    folder.chmod(0o755)


if __name__ == "__main__":
    main()
