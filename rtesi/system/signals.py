"""The signals that ask rtesi to stop: Ctrl-C, SIGTERM and, where there is one, a terminal that closes."""

import signal

HANG_UP = getattr(signal, "SIGHUP", None)
STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM, *([HANG_UP] if HANG_UP else [])]
