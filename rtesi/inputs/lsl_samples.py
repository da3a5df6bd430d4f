"""Single samples in and out of LSL, through buffers that are made once.

pylsl's own calls make arrays and pointers each time. In a thread that has just woken, that outlasts the inverse.
"""

import ctypes
from typing import Any

import numpy as np

from rtesi.inputs import lsl


class SampleInlet:
    """liblsl converts any numeric format to the float32 of `sample`."""

    def __init__(self, inlet: Any, timeout_s: float) -> None:
        pylsl, count = lsl.library(), inlet.channel_count
        self.sample, self.stamps_s = np.zeros((1, count), np.float32), np.zeros(1)
        self._inlet, self._error = inlet, ctypes.c_int()  # The inlet is held, since its handle dies with it.
        self._pull, self._raise = pylsl.lib.lib.lsl_pull_sample_f, pylsl.util.handle_error
        buffer = ctypes.c_void_p(self.sample.ctypes.data)
        self._arguments = inlet.obj, buffer, count, ctypes.c_double(timeout_s), ctypes.byref(self._error)

    def pull(self) -> bool:
        """Whether one came in time. It overwrites the last."""
        self.stamps_s[0] = stamp_s = self._pull(*self._arguments)
        if self._error.value:
            self._raise(self._error)
        return bool(stamp_s)


class SampleOutlet:
    def __init__(self, outlet: Any) -> None:
        self.sample = np.zeros((1, outlet.channel_count), np.float32)
        self._outlet, self._stamp_s = outlet, ctypes.c_double()
        self._push, self._raise = lsl.library().lib.lib.lsl_push_sample_ftp, lsl.library().util.handle_error
        self._arguments = outlet.obj, ctypes.c_void_p(self.sample.ctypes.data), self._stamp_s, 1

    def push(self, stamp_s: float) -> None:
        """What `sample` now holds."""
        self._stamp_s.value = stamp_s
        if error := self._push(*self._arguments):
            self._raise(error)
