"""The command that pages."""

import hashlib
import time
from pathlib import Path

import click

from rtesi.cli import options
from rtesi.cli.options import PATH, POSITIVE


@click.command(epilog="Example: rtesi notify --mqtt mqtt://127.0.0.1:1883 --config pagers.txt")
@click.option("--mqtt", required=True, metavar="URL", help="The broker: mqtt[s]://HOST:PORT.")
@click.option("--config", required=True, type=PATH, metavar="FILE", help="Apprise's URLs, one a line.")
@click.option(
    "--unseen",
    type=POSITIVE,
    default=60.0,
    show_default=True,
    metavar="S",
    help="Page for a bed or broker unseen so long.",
)
@click.option("--repeat", type=POSITIVE, default=120.0, show_default=True, metavar="S", help="Between reminders.")
@click.option("--repeats", type=click.IntRange(0), default=15, show_default=True, help="The most reminders.")
@click.option("--state", type=PATH, metavar="FILE", help="What has been paged. The default is in your data folder.")
@click.option("--test", is_flag=True, help="Send each service one page, and exit.")
@options.profile("bedside")
@options.assignments
def notify(
    mqtt: str,
    config: Path,
    unseen: float,
    repeat: float,
    repeats: int,
    state: Path | None,
    test: bool,
    profile: str,
    assignments: tuple[str, ...],
) -> None:
    """Page for the alarms of every bed on a broker."""
    from rtesi.cli.serving import stop_signals

    with stop_signals() as stopped:
        from platformdirs import user_data_path

        from rtesi.config.profiles import load_settings, parse_overrides
        from rtesi.outputs.broker_address import parse_broker
        from rtesi.paging.ledger import open_ledger
        from rtesi.paging.pager import Pager, Schedule
        from rtesi.paging.services import read_services
        from rtesi.system.event_loop import run_loop
        from rtesi.system.terminal import say, saying_aside

        address = parse_broker(mqtt, load_settings(profile, parse_overrides(assignments)).mqtt)
        services = read_services(config)
        if test:
            if failed := [each.name for each in services if not each.send("rtesi: a test", "This is no alarm.")]:
                raise click.ClickException(f"No page was taken by {', '.join(failed)}. Check the URL and the network.")
            say("Every service took a test page.")
            return
        if address.warning:
            say(f"Warning: {address.warning}", "yellow")
        name = hashlib.sha256(f"{address.url} {config.absolute()}".encode()).hexdigest()[:16]
        path = state or user_data_path("rtesi") / f"pages-{name}.json"
        with open_ledger(path, time.time()) as ledger, saying_aside() as log:
            run_loop(Pager(ledger, path, services, Schedule(unseen, repeat, repeats), log).run(address, stopped))
