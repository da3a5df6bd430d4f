"""The command line. Each command imports what it needs only when it runs, so that --help answers at once."""

import io
import os
import sys

import click

from rtesi.cli import files, learn, live, models, paging, review, stimulation
from rtesi.core.errors import InputError
from rtesi.version import __version__


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}, epilog="Example: rtesi demo"
)
@click.version_option(__version__, prog_name="rtesi")
def rtesi() -> None:
    """Real-time EEG source imaging: seizure onset, origin and spread from a live stream or a file."""


for _command in (
    live.demo,
    live.run,
    live.replay,
    live.streams,
    live.view,
    paging.notify,
    files.analyze,
    review.review,
    review.report,
    learn.learn,
    files.localize,
    stimulation.calibrate,
    stimulation.control,
    models.prepare,
    models.simulate,
):
    rtesi.add_command(_command)


def main() -> None:
    # BLAS's idle threads spin, which costs a core and gains nothing on products this small.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # Redirected on Windows, it has a code page that lacks most letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        rtesi(prog_name="rtesi")
    except (InputError, PermissionError) as error:
        from rtesi.system.terminal import say

        remedy = ". Close any program that has it open, or check its permissions." * isinstance(error, PermissionError)
        say(f"rtesi: {error}{remedy}", "red")
        sys.exit(2)
