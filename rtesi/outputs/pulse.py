"""One byte on a serial port for each stimulus, at its due time or not at all."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from rtesi.config.trigger import TriggerSettings
from rtesi.core.errors import InputError

_LOOK_EVERY_S = 0.1
_SPIN_S = 0.0004  # A sleep overshoots by about a third of this.
_LEAST_LATE_S = 0.001  # No thread is on time to the microsecond.
_LEAST_DRAIN_S = 0.005  # For USB to fetch the byte.


def open_port(settings: TriggerSettings) -> Any:
    try:
        import serial
    except ImportError as error:
        raise InputError('trigger.serial_port needs pyserial. Install it: pip install "rtesi[serial]".') from error
    try:
        return serial.Serial(settings.serial_port, settings.serial_baud, timeout=0, write_timeout=0, exclusive=True)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The serial port {settings.serial_port} cannot be opened ({error}). Check that the box is plugged in, "
            "that no other program has it, and that you may use it."
        ) from error


class SerialPulse:
    """It has a thread of its own, so that no sample waits for a pulse. A port that vanishes is opened again."""

    def __init__(self, settings: TriggerSettings, clock: Callable[[], float], on_fault: Callable[[str], None]) -> None:
        self._settings, self._clock, self._on_fault = settings, clock, on_fault
        self._due_s: SimpleQueue[float | None] = SimpleQueue()
        self._port: Any = None
        self._is_closing = False
        self.failed_s: deque[float] = deque()  # The due times of those that were not sent. The caller takes them.
        try:
            self._port = open_port(settings)
        except InputError as error:
            on_fault(str(error))
        self._thread = threading.Thread(target=self._run, daemon=True, name="pulse")
        self._thread.start()

    def is_ready(self) -> bool:
        return self._port is not None

    def send(self, due_s: float) -> None:
        """Only the interlocks call this."""
        self._due_s.put(due_s)

    def close(self) -> None:
        """What is still waiting is not sent."""
        self._is_closing = True
        self._due_s.put(None)
        self._thread.join(3 * _LOOK_EVERY_S)

    def _run(self) -> None:
        while True:
            try:
                due_s = self._due_s.get(timeout=_LOOK_EVERY_S)
            except Empty:
                self._look_after_port()
                continue
            if due_s is None:
                return self._drop_port()
            if not self._pulse(due_s):
                self.failed_s.append(due_s)

    def _pulse(self, due_s: float) -> bool:
        settings, clock, byte = self._settings, self._clock, bytes([self._settings.serial_byte])
        while (left_s := due_s - clock()) > 0 and not self._is_closing:
            if left_s > _SPIN_S:
                time.sleep(min(left_s - _SPIN_S, _LOOK_EVERY_S))
        if (port := self._port) is None or self._is_closing or -left_s > max(settings.late_s, _LEAST_LATE_S):
            return False
        has_left = False
        try:
            port.write(byte)
            time.sleep(drain_s := max(settings.late_s, _LEAST_DRAIN_S))
            if port.out_waiting:  # It would leave whenever the box woke up.
                raise OSError("it took no data")
            has_left = True
            if settings.serial_reset_s is not None:
                time.sleep(max(0.0, settings.serial_reset_s - drain_s))
                port.write(b"\0")
        except OSError as error:
            self._lose_port(error)
        return has_left

    def _look_after_port(self) -> None:
        if self._port is None:
            with suppress(InputError):
                self._port = open_port(self._settings)
            return
        try:
            self._port.read(self._port.in_waiting)  # It fails once the device has gone.
        except OSError as error:
            self._lose_port(error)

    def _lose_port(self, error: OSError) -> None:
        self._drop_port()
        self._on_fault(
            f"The serial port {self._settings.serial_port} failed ({error}). Nothing fires until it is back."
        )

    def _drop_port(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(Exception):  # On a port that has gone, termios raises its own kind.
                port.reset_output_buffer()
            with suppress(OSError):
                port.close()
