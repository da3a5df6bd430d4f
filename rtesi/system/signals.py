"""The signals that ask rtesi to stop: Ctrl-C, SIGTERM, and a terminal that closes or, on Windows, Ctrl-Break."""

import signal

HANG_UP = getattr(signal, "SIGHUP", None)
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
