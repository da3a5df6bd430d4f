"""The commands that make things: subject models and simulated recordings."""

from pathlib import Path
from typing import Any

import click

from rtesi.cli import options
from rtesi.cli.options import PATH, POSITIVE, Number
from rtesi.core.errors import InputError


@click.command(epilog="Example: rtesi prepare --like night.edf --subject subjects/anna -o anna.rtesi")
@click.option("--like", type=PATH, metavar="RECORDING", help="Take the channels from this recording.")
@click.option("--montage", metavar="NAME_OR_FILE", help="An MNE montage, or digitised positions.")
@click.option(
    "--subject", type=PATH, metavar="DIR", help="A FreeSurfer subject with BEM surfaces. The default is the template."
)
@click.option(
    "--trans", type=PATH, help="Its head-to-MRI transform. Without one the electrodes are fitted to the scalp."
)
@click.option("--forward", type=PATH, help="An MNE forward solution, in place of rtesi's BEM.")
@click.option("--annot", type=PATH, help="lh.NAME.annot, in place of Desikan-Killiany's regions.")
@click.option("--connectome", type=PATH, help="A square table or a Virtual Brain zip, with a row for each region.")
@click.option("--subcortex", is_flag=True, help="Add the hippocampus, the amygdala and the thalamus.")
@click.option("--learn", is_flag=True, help="Store the adaptive operator that the recording of --like teaches.")
@click.option("-o", "--output", required=True, type=PATH, help="The model. A picture of the electrodes goes beside it.")
@options.assignments
def prepare(
    like: Path | None,
    montage: str | None,
    subject: Path | None,
    trans: Path | None,
    forward: Path | None,
    annot: Path | None,
    connectome: Path | None,
    subcortex: bool,
    learn: bool,
    output: Path,
    assignments: tuple[str, ...],
) -> None:
    """Build a subject model from anatomy, and electrodes or MEG sensors."""
    from rtesi.config.profiles import parse_overrides
    from rtesi.drawing.figures import draw_coregistration
    from rtesi.offline.prepare import build, save_model
    from rtesi.system.terminal import printable, say

    options.check_writable(output)
    if output.exists() and any(
        path and Path(path).exists() and output.samefile(path)
        for path in (like, montage, trans, forward, annot, connectome)
    ):
        raise InputError(f"-o {output} is one of the inputs. Choose another name.")
    overrides = parse_overrides(assignments)
    prepared = build(like, montage, subject, trans, forward, annot, connectome, overrides, subcortex, learn)
    model, picture = prepared.model, output.with_name(f"{output.name}.png")
    for warning in prepared.warnings:
        say(f"Warning: {warning}", "yellow")
    save_model(model, output)
    draw_coregistration(model, prepared.scalp, picture)
    parcels, regions = len(model.cortex.parcel_regions), len(model.cortex.region_names)
    kind = "MEG sensors" if model.meg else "electrodes"
    sizes = f"{len(model.electrodes)} {kind}, {parcels} parcels in {regions} regions"
    click.echo(printable(f"{output}: {sizes}. Check the {kind} in {picture}."))


@click.command(epilog="Example: rtesi simulate seizure --region rh.superiorfrontal --channels 64 -o seizure.edf")
@click.argument(
    "kind", default="seizure", type=click.Choice(["seizure", "patch", "spikes", "wave", "epileptor", "network"])
)
@click.option(
    "--region",
    "regions",
    multiple=True,
    default=["lh.middletemporal"],
    show_default=True,
    help="Where it is centred. Repeatable for patch and spikes.",
)
@click.option(
    "--channels", type=click.IntRange(8, 335), default=64, show_default=True, help="How many 10-05 electrodes."
)
@click.option("--duration", "duration_s", type=Number(1, 1800), default=80.0, show_default=True, metavar="S")
@click.option("--rate", "rate_hz", type=click.IntRange(100, 5000), default=250, show_default=True, metavar="HZ")
@click.option("--onset", "onset_s", type=POSITIVE, default=25.0, show_default=True, metavar="S", help="Of a seizure.")
@click.option(
    "--radius", "radius_mm", type=Number(1, 150), default=15.0, show_default=True, metavar="MM", help="Of a patch."
)
@click.option(
    "--frequency",
    "frequency_hz",
    type=Number(0.5, 45),
    default=10.0,
    show_default=True,
    metavar="HZ",
    help="Of a patch or a wave.",
)
@click.option(
    "--speed", type=POSITIVE, default=2.0, show_default=True, help="A seizure's front in mm/s, or a wave in m/s."
)
@click.option(
    "--direction",
    type=(Number(), Number(), Number()),
    default=(0, 1, 0),
    metavar="X Y Z",
    help="Of a wave. The default is forward.",
)
@click.option("--coupling", type=Number(0, 50), default=8.0, show_default=True, help="Of an Epileptor network.")
@click.option(
    "--noise",
    default="brain",
    show_default=True,
    help="brain, white, none, or a recording, which also sets the electrodes and the rate.",
)
@click.option(
    "--snr",
    "snr_db",
    type=Number(-40, 100),
    metavar="DB",
    help="The default is 10 µV of noise, or the recording's own.",
)
@click.option(
    "--skull", type=Number(0.001, 0.5), metavar="S/M", help="Solve another BEM with this skull, on a finer source grid."
)
@click.option("--moved", type=Number(0, 30), default=0.0, metavar="MM", help="Misplace the electrodes by this much.")
@click.option("--model", type=PATH, help="Simulate in this subject model's head, with its connectome.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("-o", "--output", required=True, type=PATH, help="An .edf or .fif file. Its truth goes beside it.")
def simulate(
    channels: int,
    noise: str,
    snr_db: float | None,
    skull: float | None,
    moved: float,
    model: Path | None,
    seed: int,
    output: Path,
    **scene: Any,
) -> None:
    """Write a recording with a known truth."""
    import numpy as np

    from rtesi.anatomy.model_file import load_model
    from rtesi.offline.simulate import read_eeg, write_simulation
    from rtesi.simulation import noise as noises
    from rtesi.simulation.head import TrueHead, cap, different_head
    from rtesi.simulation.scenarios import Scenario, simulate

    options.check_writable(output)
    if output.suffix not in (".edf", ".fif") or output.resolve() == Path(noise).resolve():
        raise InputError(f"Cannot write {output}. Give a new name that ends in .edf or .fif.")
    if model and (skull or moved):
        raise InputError("--skull and --moved alter the template head. Leave them out with --model.")
    if not any(scene["direction"]):
        raise InputError("--direction is zero. Give a vector, such as 0 1 0 for forward.")
    own, real = load_model(model) if model else None, None
    if own and own.meg:
        raise InputError(f"{model} is for MEG, and only EEG is simulated. Give an EEG model.")
    electrodes = own.electrodes if own else cap(channels)
    if noise not in ("brain", "white", "none"):
        real, scene["rate_hz"], electrodes = read_eeg(Path(noise))
        scene["duration_s"] = min(scene["duration_s"], len(real) / scene["rate_hz"])
    head = TrueHead.of(own.pick(electrodes)) if own else different_head(electrodes, skull, moved, seed)
    random = np.random.default_rng(seed)
    made = simulate(Scenario(**scene, connectome=own.connectome if own else None), head, random)
    if real is not None:
        added = real[: len(made.eeg_v)]
    elif noise == "brain":
        added = noises.background(head, len(made.eeg_v), scene["rate_hz"], random)
    else:
        added = random.normal(scale=10e-6, size=made.eeg_v.shape)
    added = added if snr_db is None else noises.at_snr(made.eeg_v, added, snr_db)
    written = write_simulation(output, made.eeg_v + added * (noise != "none"), scene["rate_hz"], electrodes, made)
    click.echo(f"Wrote {', '.join(map(str, written))}.")
