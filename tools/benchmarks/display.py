"""How hard the display works: frames a second, cores and memory for a bed, and for a ward of 32.

Each has a full day of trends to draw, of random values.

python -m tools.benchmarks.display [SECONDS]
"""

import os
import tempfile
import time

import numpy as np
import psutil
from paho.mqtt import client as mqtt

from rtesi.messages.base import encode
from rtesi.messages.status import Status
from rtesi.messages.trends import ROW_S, Rows, Trend, TrendHistory, blank_rows, pack_rows
from rtesi.outputs.broker_address import BrokerAddress
from rtesi.tracking.viewing.trend_rows import DAY_S, thinned
from tools.benchmarks.live import RTESI, running
from tools.common import DATA, command_line, print_table

PORT = 18842


def yesterday(fineness: int) -> Rows:
    rows = blank_rows(round(DAY_S / ROW_S))
    rows["start_s"], rows["duration_s"], rows["monitored"] = np.arange(-DAY_S, 0, ROW_S), ROW_S, 1
    rows["power"] = np.random.default_rng(0).integers(30, 60, rows["power"].shape)
    return thinned(rows, fineness)


def main(duration_s: float = 40.0) -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    os.environ["XDG_CONFIG_HOME"] = (scratch := tempfile.TemporaryDirectory()).name  # Not this user's choices.
    from PySide6.QtCore import QEvent, QObject, QTimer
    from PySide6.QtWidgets import QApplication

    from rtesi.display.app import Display

    class Counter(QObject):
        frames = 0

        def eventFilter(self, _: QObject, event: QEvent) -> bool:
            self.frames += event.type() == QEvent.Type.Paint
            return False

    def spin(seconds: float) -> None:
        QTimer.singleShot(round(1000 * seconds), app.exit)
        app.exec()

    def measure(name: str, display: Display, watched: QObject) -> list[str]:
        display.window.resize(1920, 1080)
        display.window.show()
        spin(12)
        counter, me = Counter(), psutil.Process()
        watched.installEventFilter(counter)
        before_s, before_bytes = time.process_time(), me.memory_info().rss
        spin(duration_s)
        cores, grown_mb = ((time.process_time() - before_s) / duration_s, (me.memory_info().rss - before_bytes) / 1e6)
        return [
            name,
            f"{counter.frames / duration_s:.0f}" if counter.frames > duration_s else "",
            f"{cores:.2f}",
            f"{grown_mb:+.1f}",
        ]

    app, address = QApplication([]), BrokerAddress("127.0.0.1", PORT)
    replay = (*RTESI, "replay", DATA / "siena" / "PN00-2.edf", "--name=shown", "--wait", "--loop")
    with running(*replay), running(*RTESI, "run", "--headless", "--stream=shown", f"--set=mqtt.embedded_port={PORT}"):
        time.sleep(8)
        bed = Display(address, "bed1")
        bed.beds["bed1"].trends.take(pack_rows(Trend, 0, yesterday(fineness=8)))
        bed.window.controls.choose("trend_s", round(DAY_S))
        rows = [measure("A bed, 1920 × 1080", bed, bed.window.eeg)]
        bed.close()
        client, beat = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), QTimer(interval=1000)
        client.connect("127.0.0.1", PORT)
        client.loop_start()
        beat.timeout.connect(
            lambda: [
                client.publish(f"rtesi/bed{n}/status", encode(Status(time_s=0, state="monitoring")))
                for n in range(2, 33)
            ]
        )
        history = encode(pack_rows(TrendHistory, 0, yesterday(fineness=1)))
        for number in range(2, 33):
            client.publish(f"rtesi/bed{number}/trends", history, retain=True)
        beat.start()
        ward = Display(address, None)
        rows.append(measure("A ward of 32", ward, ward.window.heading))
        assert sum(state.is_monitored(time.monotonic()) for state in ward.beds.values()) == 32
        ward.close()
    scratch.cleanup()
    print_table(["Display, drawn offscreen", "Frames a second", "Cores", "Memory change, MB"], rows)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("seconds", type=float, nargs="?", default=40.0, help="how long to measure each view")
    main(parser.parse_args().seconds)
