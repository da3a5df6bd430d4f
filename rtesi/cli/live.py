"""The commands that use LSL or MQTT."""

from pathlib import Path

import click

from rtesi.cli import options
from rtesi.cli.options import PATH, POSITIVE
from rtesi.cli.review import follow_verdicts


@click.command(epilog="Example: rtesi demo --headless --speed 8 --out out")
@options.headless
@click.option("--speed", type=POSITIVE, default=1.0, show_default=True, help="Times real time.")
@click.option("--out", type=PATH, help="A new folder for the results.")
def demo(headless: bool, speed: float, out: Path | None) -> None:
    """A simulated seizure through real LSL and MQTT."""
    from rtesi.cli.demo import run_demo

    run_demo(headless, speed, out)


@click.command(epilog="Example: rtesi run --bed 4 --mqtt mqtt://127.0.0.1:1883 --out results")
@click.option("--stream", metavar="NAME", help="The LSL stream. The default is the only one of type EEG.")
@click.option("--bed", default="bed1", show_default=True, metavar="ID", help="Topics go under rtesi/ID/.")
@click.option(
    "--mqtt", default="embedded", show_default=True, metavar="URL", help="mqtt[s]://HOST:PORT, embedded, or off."
)
@options.headless
@click.option("--duration", type=POSITIVE, metavar="S", help="Stop this long after connecting to the stream.")
@click.option("--out", type=PATH, help="A new folder for the results and the recording.")
@options.model
@options.profile("bedside")
@options.assignments
@options.peer
@options.lan
def run(
    stream: str | None,
    bed: str,
    mqtt: str,
    headless: bool,
    duration: float | None,
    out: Path | None,
    model: Path | None,
    profile: str,
    assignments: tuple[str, ...],
    peers: tuple[str, ...],
    lan: bool,
) -> None:
    """Monitor a live EEG stream."""
    from rtesi.cli.serving import serve, stop_signals

    with stop_signals() as stopped:
        from rtesi.anatomy.model_file import load_model
        from rtesi.config.profiles import load_settings, parse_overrides
        from rtesi.inputs import lsl
        from rtesi.service.session import RunOptions

        settings = load_settings(profile, parse_overrides(assignments))
        lsl.configure(peers, lan)
        serve(
            RunOptions(settings, stream, bed, mqtt, load_model(model) if model else None, out, duration),
            headless,
            stopped,
        )
        if out is not None:  # Somebody may have reviewed it while it ran.
            follow_verdicts(out, model)


@click.command(epilog="Example: rtesi replay seizure.edf --speed 4 --wait")
@click.argument("file", type=PATH)
@click.option("--name", default="rtesi-replay", show_default=True, help="The stream's name.")
@click.option(
    "--speed", type=POSITIVE, default=1.0, show_default=True, help="Times real time. Results do not change with it."
)
@click.option("--loop", is_flag=True, help="Start again at the end.")
@click.option("--wait", is_flag=True, help="Start when a consumer connects.")
@options.assignments
@options.peer
@options.lan
def replay(
    file: Path,
    name: str,
    speed: float,
    loop: bool,
    wait: bool,
    assignments: tuple[str, ...],
    peers: tuple[str, ...],
    lan: bool,
) -> None:
    """Send a recording over LSL, as an amplifier would."""
    from rtesi.cli.serving import stop_signals

    with stop_signals() as stopped:
        from rtesi.config.profiles import load_settings, parse_overrides
        from rtesi.inputs import lsl
        from rtesi.inputs.recordings import open_recording
        from rtesi.inputs.replay import as_stated, replay
        from rtesi.system.terminal import progress, say

        settings = load_settings("replay", parse_overrides(assignments))
        recording = open_recording(file, settings.input)
        lsl.configure(peers, lan)
        say(f"Sending {file.name} as the stream {name}" + (", once a consumer connects." if wait else "."))
        with progress(file.name, None if loop else recording.sample_count) as advance:
            replay(
                as_stated(recording.source, settings.input),
                recording.chunks,
                name,
                speed=speed,
                loop=loop,
                wait=wait,
                stop=stopped,
                advance=advance,
            )
        for warning in dict.fromkeys(recording.warnings):
            say(f"Warning: {warning}", "yellow")


@click.command(epilog="Example: rtesi streams --peer amplifier-pc")
@options.profile("bedside")
@options.assignments
@options.peer
@options.lan
def streams(profile: str, assignments: tuple[str, ...], peers: tuple[str, ...], lan: bool) -> None:
    """List LSL streams, and what rtesi makes of each."""
    from rtesi.cli.stream_list import describe_streams
    from rtesi.config.profiles import load_settings, parse_overrides
    from rtesi.inputs import lsl
    from rtesi.system.terminal import printable

    settings = load_settings(profile, parse_overrides(assignments))
    click.echo(printable("\n".join(describe_streams(settings, lsl.configure(peers, lan)))))


@click.command(epilog="Example: rtesi view --mqtt mqtt://127.0.0.1:1883 --bed 4")
@click.option("--mqtt", required=True, metavar="URL", help="The broker: mqtt[s]://HOST:PORT.")
@click.option("--bed", metavar="ID", help="One bed. The default is the whole ward.")
@click.option("--screenshot", type=PATH, metavar="PNG", help="Wait for the first frames, save a picture and exit.")
@options.size
@options.profile("bedside")
@options.assignments
def view(
    mqtt: str,
    bed: str | None,
    screenshot: Path | None,
    size: tuple[int, int],
    profile: str,
    assignments: tuple[str, ...],
) -> None:
    """Show one bed or the whole ward, fed only by MQTT."""
    from rtesi.cli.viewing import show
    from rtesi.config.profiles import load_settings, parse_overrides
    from rtesi.outputs.broker_address import check_bed, parse_broker

    if screenshot is not None:
        options.check_writable(screenshot)
    address = parse_broker(mqtt, load_settings(profile, parse_overrides(assignments)).mqtt)
    show(address, check_bed(bed) if bed is not None else None, screenshot, size)
