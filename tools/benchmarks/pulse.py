"""When a stimulus's byte reaches a pseudo-terminal, against the moment in its LSL marker, through a whole `rtesi run`.

The peer is a rig that takes the same markers, sleeps until each is due, and writes a byte itself.
"""

import os
import select
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from rtesi.inputs import lsl
from tools.common import command_line, print_table


class TriggerBox:
    """A pseudo-terminal behind a link, which notes the moment of each byte."""

    def __init__(self, link: Path, received: list | None = None) -> None:
        self.link, self.received, self._is_plugged = link, [] if received is None else received, True
        self._master, self._slave = os.openpty()
        link.symlink_to(os.ttyname(self._slave))
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def _listen(self) -> None:
        clock = lsl.library().local_clock
        while self._is_plugged:
            if select.select([self._master], [], [], 0.05)[0]:
                at_s = clock()
                self.received += [(at_s, byte) for byte in os.read(self._master, 64)]

    def unplug(self) -> None:
        self._is_plugged = False
        self._thread.join()
        self.link.unlink()
        os.close(self._master)
        os.close(self._slave)

    def plugged_in_again(self) -> "TriggerBox":
        return TriggerBox(self.link, self.received)


def main(count: int, channels: int) -> None:
    import serial

    pylsl, rtesi = lsl.library(), [sys.executable, "-m", "rtesi"]
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs, path = (
            TriggerBox(Path(folder, "ours")),
            TriggerBox(Path(folder, "theirs")),
            Path(folder, "mu.edf"),
        )
        simulate = f"simulate patch --region lh.precentral --frequency 11 --channels {channels} -o".split()
        subprocess.run([*rtesi, *simulate, path], check=True, capture_output=True)
        settings = f"armed=true min_interval_s=0.2 strength_quantile=0 lead_s=0.01 serial_port={ours.link}".split()
        run = ["run", "--stream", "pulse", "--bed", "pulse", "--headless", "--mqtt", "off", "--profile", "closed-loop"]
        commands = (
            ["replay", path, "--name=pulse", "--loop", "--wait"],
            [*run, *(f"--set=trigger.{s}" for s in settings)],
        )
        started = [subprocess.Popen([*rtesi, *each], stderr=subprocess.DEVNULL) for each in commands]
        try:
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "rtesi-pulse-triggers", timeout=60)[0])
            port, due_s = serial.Serial(str(theirs.link)), []
            while len(due_s) < 2 * count:
                due_s.append(inlet.pull_sample(60)[1])
                if len(due_s) > count:  # Afterwards, so that neither takes the other's core.
                    time.sleep(max(0, due_s[-1] - pylsl.local_clock()))
                    port.write(b"\1")
            time.sleep(0.1)
        finally:
            for each in started:
                each.terminate()
                each.wait()
    rows = []
    for name, box, its_s in (("rtesi", ours, due_s[:count]), ("A rig that sleeps", theirs, due_s[count:])):
        errors_ms = 1e3 * np.abs(np.array([at_s for at_s, _ in box.received])[:, None] - its_s).min(axis=0)
        came_ms = errors_ms[errors_ms < 100]
        rows.append([name, f"{len(came_ms)} of {count}", *(f"{x:.3f}" for x in np.quantile(came_ms, [0.5, 0.95, 1]))])
    print_table(["Timing error, ms", "Pulses", "Median", "95%", "Worst"], rows)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--channels", type=int, default=64)
    main(**vars(parser.parse_args()))
