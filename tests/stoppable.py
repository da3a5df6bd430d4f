"""rtesi, with a Ctrl-C of its own once STOP_FILE exists."""

import os
import signal
import threading
import time
from pathlib import Path

from rtesi.cli import main


def _await_stop():
    while not Path(os.environ["STOP_FILE"]).exists():
        time.sleep(0.05)
    signal.raise_signal(signal.SIGINT)


if __name__ == "__main__":
    threading.Thread(target=_await_stop, daemon=True).start()
    main()
