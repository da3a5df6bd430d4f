"""The reader process: a blocking LSL inlet, the fast lane and the LSL outlets.

It is a process of its own so that no tracker, broker or disk can hold its interpreter lock. It imports only NumPy
and pylsl, and it ends when its standard input closes, so it never outlives the service.
"""

import gc
import os
import pickle
import signal
import sys
import threading
import time
from collections import deque
from queue import SimpleQueue
from typing import Any

import numpy as np

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.inputs import lsl
from rtesi.inputs.lsl_samples import SampleInlet
from rtesi.inputs.stamps import LocalStamps
from rtesi.outputs.outlets import Outlets
from rtesi.pipeline.fast_lane import FastLane, ParameterUpdate
from rtesi.service.finder import StreamFinder
from rtesi.service.rig import LiveRig
from rtesi.service.scheduling import go_first, step_aside
from rtesi.service.wire import HEADER, Delivery, Refusal, Search, Start, Stop, Trouble, pack
from rtesi.system.signals import STOP_SIGNALS

_INLET_BUFFER_S = 60
_PULL_TIMEOUT_S = 0.1
_SHORTEST_REST_S = 0.00045  # Between samples, for the reader to have time to spare.
_DRAIN_S = 0.6
_SILENT_S = 3.0
_LOCKSTEP_PATIENCE_S = 5.0
_BACKLOG_VALUES = 16_000_000
_UNSENT_BLOCKS = 600


class Link:
    """The pipes, each behind a thread, so that the fast lane never blocks on one."""

    def __init__(self) -> None:
        self._out = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # Nothing that a library prints may get into the pipe.
        self._unsent: SimpleQueue[bytes] = SimpleQueue()
        self.commands: SimpleQueue[Any] = SimpleQueue()
        self.updates: deque[ParameterUpdate] = deque()
        self.stopping = threading.Event()
        for work in (self._read, self._write):
            threading.Thread(target=work, daemon=True).start()

    def _read(self) -> None:
        pipe = sys.stdin.buffer
        while len(header := pipe.read(HEADER.size)) == HEADER.size:
            item = pickle.loads(pipe.read(*HEADER.unpack(header)))
            if isinstance(item, ParameterUpdate):
                self.updates.append(item)
                continue
            if isinstance(item, Stop):
                self.stopping.set()
            self.commands.put(item)
        os._exit(0)

    def _write(self) -> None:
        try:
            while data := self._unsent.get():
                self._out.write(data)
                self._out.flush()
        finally:
            os._exit(0)

    def send(self, item: Any) -> None:
        """If the service is frozen for a minute, blocks are dropped. It then finds a gap, and counts it."""
        if self._unsent.qsize() < _UNSENT_BLOCKS:
            self._unsent.put(pack(item))

    def close(self) -> None:
        self._unsent.put(b"")
        threading.Event().wait()  # The writer ends the process.


class Reader:
    def __init__(self, link: Link, search: Search) -> None:
        self._link, self._search = link, search
        self._finder = StreamFinder(search, link.send)
        self._pylsl = lsl.library()
        self._failures = (self._pylsl.util.LostError, self._pylsl.util.TimeoutError)
        self._inlet: Any = None
        self._backlog: deque[tuple[Floats, Floats]] = deque()
        self._backlog_samples = 0
        self._latencies_ms: list[float] = []
        self._sources: list[Floats] = []

    def run(self) -> None:
        if self._finder.known is None:
            self._inlet = self._finder.find_first(self._link.stopping)
        if (known := self._finder.known) is None:
            return
        self._link.send(known)
        start = self._link.commands.get()
        if not isinstance(start, Start):
            return
        self._plan = plan = start.plan
        bed = start.outlets_for_bed
        self._outlets = Outlets(bed, plan.rate_hz, start.columns, plan.block_samples, start.watched) if bed else None
        self._returns_sources = start.returns_sources
        self._rig = LiveRig(start, known, self._outlets, self._link.send) if start.tally else None
        self._lane = FastLane(plan, self._rig.rig if self._rig else None)
        self._stamps = LocalStamps(plan.rate_hz, known.is_replay)
        gc.freeze()  # What exists by now lives for good, so the collector need never walk it again.
        while not self._link.stopping.is_set():
            try:
                self._inlet = self._inlet or self._finder.find_again()
                if self._inlet is not None:
                    self._open()
                    self._pump()
            except self._failures:
                self._inlet = None
                self._work_off_backlog()
                self._link.send(Trouble("the stream has vanished", blocking=True))
        self._drain()

    def _open(self) -> None:
        inlet = self._inlet
        info = inlet.info(3.0)
        is_local, self._uid = lsl.is_local(info), info.uid()
        correction_s = inlet.time_correction(5.0)
        # On one machine the clock is the same, and a measure of the difference is only noise.
        self._follows_correction = not (is_local and abs(correction_s) < 0.005)
        self._stamps.reconnect(correction_s * self._follows_correction)
        inlet.open_stream(3.0)
        self._heard_s = self._pylsl.local_clock()

    def _pump(self) -> None:
        lane, link, inlet = self._lane, self._link, SampleInlet(self._inlet, _PULL_TIMEOUT_S)
        waiting_since = None
        while not link.stopping.is_set():
            self._take_updates()
            # A stream that runs ahead of the clock is a replay. Latency means nothing there, so the lanes keep in
            # step, and the result is exactly that of `analyze`.
            waiting_since = (
                (waiting_since or time.monotonic()) if not lane.is_up_to_date and self._stamps.is_ahead else None
            )
            if waiting_since and time.monotonic() - waiting_since < _LOCKSTEP_PATIENCE_S:
                self._stash(0.002)
            elif self._backlog:
                self._stash(0.0)
                self._take_from_backlog()
            elif not self._await_sample(inlet) and self._is_replaced():
                return

    def _await_sample(self, inlet: SampleInlet) -> bool:
        """Whether one came. It is sent on first; only then does the lane take it, and are any others fetched."""
        lane, outlets, clock = self._lane, self._outlets, self._pylsl.local_clock
        shortcut = lane.shortcut() if outlets else None
        if not inlet.pull():
            return False
        before_s, self._heard_s = self._heard_s, clock()
        stamps_s = self._stamps.convert(inlet.stamps_s, self._heard_s)
        stamp_s = stamps_s.item(0)
        if self._rig is not None and (markers := self._rig.markers()):
            lane.hear(markers)
            shortcut = None
        # While samples come one by one, none is waiting, and liblsl can have the core before the lane does.
        can_rest = outlets is not None and _SHORTEST_REST_S < self._heard_s - before_s < 1.5 / self._plan.rate_hz
        if outlets and shortcut and shortcut.apply(inlet.sample, stamp_s, outlets.single.sample):
            outlets.single.push(stamp_s)
            self._note_sent(outlets.single.sample)
            if can_rest and not lane.may_trigger:
                step_aside()
                can_rest = False
            lane.take(inlet.sample, stamps_s)
        else:
            self._process(inlet.sample, stamps_s)
        if not lane.room:
            if can_rest:
                step_aside()
            self._deliver()
        if self._inlet.samples_available():
            self._stash(0.0)
        return True

    def _is_replaced(self) -> bool:
        """liblsl never gives up on a sender that hangs or loses power, so during a silence we look for another."""
        if self._pylsl.local_clock() - self._heard_s < max(_SILENT_S, self._search.stall_s):
            return False
        successor = self._finder.find_again(silent=(self._uid, self._heard_s))
        if successor is None or self._inlet.samples_available():
            return False
        self._link.send(Trouble("The stream's sender fell silent, and an identical one took its place."))
        self._inlet = successor
        return True

    def _take_updates(self) -> None:
        while self._link.updates:
            self._lane.update(update := self._link.updates.popleft())
            if update.watched is not None and self._outlets is not None:
                self._outlets.push_watched(*update.watched)

    def _stash(self, timeout_s: float) -> bool:
        """Keep the inlet empty, since liblsl drops what it holds when the sender closes."""
        if self._backlog_samples * self._plan.width > _BACKLOG_VALUES:
            time.sleep(timeout_s)
            return False
        samples, stamps_s = self._inlet.pull_chunk(timeout_s, 4 * self._plan.block_samples, as_numpy=True)
        if len(stamps_s):
            self._backlog.append((samples.copy(), stamps_s))
            self._backlog_samples += len(stamps_s)
        return bool(len(stamps_s))

    def _take_from_backlog(self) -> None:
        samples, stamps_s = self._backlog.popleft()
        room = self._lane.room
        if len(stamps_s) > room:
            self._backlog.appendleft((samples[room:], stamps_s[room:]))
        self._backlog_samples -= min(room, len(stamps_s))
        self._heard_s = self._pylsl.local_clock()
        if self._rig is not None:
            self._lane.hear(self._rig.markers())
        self._process(samples[:room], self._stamps.convert(stamps_s[:room], self._heard_s))
        if not self._lane.room:
            self._deliver()

    def _process(self, samples: Floats, stamps_s: Floats) -> None:
        sources, _ = self._lane.process(samples, stamps_s)
        if self._outlets is not None:
            self._outlets.push(sources, stamps_s)
        self._note_sent(sources)

    def _note_sent(self, sources: Floats) -> None:
        self._latencies_ms.append(1e3 * (self._pylsl.local_clock() - self._heard_s))
        if self._returns_sources:
            self._sources.append(sources.copy())

    def _deliver(self) -> None:
        latencies_ms, self._latencies_ms = tuple(self._latencies_ms), []
        backlog_s = self._backlog_samples / self._plan.rate_hz
        sources = np.concatenate(self._sources) if self._sources else None
        self._sources.clear()
        block = self._lane.hand_over()
        if self._rig is not None and block.loop is not None:
            block.loop.failed_pulses_s = self._rig.failed_pulses_s()
            self._lane.hear(self._rig.markers(between_blocks=True))
        self._link.send(Delivery(block, latencies_ms, backlog_s, self._stamps.offset_s, sources))
        self._stamps.follow()
        while self._stamps.jumps_s:
            jump_s = self._stamps.jumps_s.pop(0)
            self._link.send(Trouble(f"The stream's clock jumped by {jump_s:+.6g} s. Times go on by counting samples."))
        if self._follows_correction and self._inlet is not None:
            # liblsl keeps it fresh in a thread of its own, so this never waits.
            self._stamps.correction_s = self._inlet.time_correction(0.0)

    def _work_off_backlog(self) -> None:
        while self._backlog:
            deadline = time.monotonic() + _LOCKSTEP_PATIENCE_S
            while not (self._lane.is_up_to_date or self._link.stopping.is_set() or time.monotonic() > deadline):
                time.sleep(0.002)
                self._take_updates()
            self._take_from_backlog()

    def _drain(self) -> None:
        deadline = time.monotonic() + _DRAIN_S
        try:
            while self._inlet is not None and time.monotonic() < deadline and self._stash(0.0):
                pass
        except self._failures:
            self._inlet = None
        self._outlets = None
        self._lane.disarm()  # Nothing is stimulated once the operator has said stop.
        if self._rig is not None:
            self._rig.close()
        self._work_off_backlog()
        self._deliver()


def main() -> None:
    # The terminal and systemd signal the whole group. The service says when to stop, so that the inlet is drained.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    go_first()  # Before any other thread starts, liblsl's included.
    link = Link()
    try:
        if isinstance(search := link.commands.get(), Search):
            Reader(link, search).run()
    except InputError as error:
        link.send(Refusal(str(error)))
    link.close()


if __name__ == "__main__":
    main()
