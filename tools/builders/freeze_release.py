"""Keep small samples of every stored format and message of this release, which all later ones must open.

python -m tools.builders.freeze_release      Writes tests/released/<version>/, and refuses if that exists.
"""

import asyncio
import inspect
import json
import shutil
import threading
from contextlib import aclosing
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

import rtesi
from rtesi.anatomy.connectome import distance_connectome
from rtesi.anatomy.eigenmodes import compute_eigenmodes
from rtesi.anatomy.head import sphere_triangles
from rtesi.anatomy.model import SubjectModel
from rtesi.anatomy.template import template_model
from rtesi.cli import rtesi as commands
from rtesi.config.profiles import FIELDS, PROFILE_FOLDER
from rtesi.core.signals import Chunk, Marker, Source
from rtesi.inputs.replay import replay
from rtesi.messages.base import encode
from rtesi.messages.decoding import MESSAGES
from rtesi.messages.summary import Summary
from rtesi.simulation.head import TrueHead, cap
from rtesi.simulation.noise import background
from rtesi.simulation.sources import peaking_at, region_centre, seizure, spike_train
from tools.common import command_line

RELEASED = Path(__file__).parents[2] / "tests" / "released"
VERTICES, RATE_HZ = 642, 100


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
            for topic, kind in {**MESSAGES, "summary": Summary}.items()
            for field in fields(kind, topic)
        ),
    ]


def small_model() -> SubjectModel:
    """The template on its first 642 vertices a hemisphere, which form an icosahedron of their own."""
    full = template_model(cap(10))
    kept = np.concatenate([half.start + np.arange(VERTICES) for half in full.cortex.hemispheres])
    triangles = sphere_triangles(full.cortex.sphere[:VERTICES])
    regions, parcels = np.unique(full.cortex.regions[kept], return_inverse=True)
    arrays = ("positions_mm", "normals", "inflated_mm", "sphere", "sulcal_depth", "vertex_numbers")
    cortex = replace(
        full.cortex,
        **{name: getattr(full.cortex, name)[kept] for name in arrays},
        left_vertices=VERTICES,
        triangles=np.concatenate([triangles, triangles + VERTICES]),
        parcels=parcels - 1,
        parcel_regions=np.arange(len(regions) - 1),
        region_names=tuple(full.cortex.region_names[region] for region in regions[1:]),
        region_lobes=tuple(full.cortex.region_lobes[region] for region in regions[1:]),
    )
    modes = compute_eigenmodes(cortex, 16)
    return SubjectModel(
        cortex, modes, full.electrodes, full.electrodes_mm, full.leadfield[:, kept], distance_connectome(cortex)
    )


async def record(model: SubjectModel, folder: Path) -> None:
    head, times_s = TrueHead.of(model), np.arange(0, 48, 1 / RATE_HZ)
    centre = region_centre(model.cortex, "lh.inferiorparietal")
    eeg = background(head, len(times_s), RATE_HZ, np.random.default_rng(0))
    eeg += peaking_at(seizure(head, times_s, centre, (20, 32), frequencies_hz=(6, 4), radius_mm=30)[0], 120e-6)
    eeg += peaking_at(np.outer(spike_train(times_s, np.array([11, 13, 15])), head.patch_fields(centre, 40.0)), 200e-6)
    source = Source("sample", RATE_HZ, model.electrodes, ("EEG",) * 10, ("V",) * 10, (1.0,) * 10)
    chunks = [Chunk(eeg, times_s, (Marker(5.0, "eyes closed"),))]
    threading.Thread(
        target=replay, args=(source, lambda: chunks, "sample"), kwargs={"speed": 8, "wait": True}, daemon=True
    ).start()
    settings, latest = {"trigger.mode": "seizure"}, {}
    async with aclosing(
        rtesi.live("sample", bed="sample", model=model, settings=settings, out=folder / "out")
    ) as messages:
        async for message in messages:
            latest[message.topic] = message
            if message.topic == "status" and message.samples == len(times_s):
                break
    assert set(latest) == set(MESSAGES), set(MESSAGES) - set(latest)
    (folder / "messages").mkdir()
    for topic, message in latest.items():
        (folder / "messages" / topic).write_bytes(encode(message))
    (folder / "out" / "report.html").unlink()  # No program reads it.


def main() -> None:
    folder, model = RELEASED / rtesi.__version__, small_model()
    folder.mkdir()
    rtesi.save_model(model, folder / "model.rtesi")
    asyncio.run(record(model, folder))
    shutil.copytree(PROFILE_FOLDER, folder / "profiles")
    (folder / "surface.json").write_text(json.dumps(public_surface(), indent=0))


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    main()
