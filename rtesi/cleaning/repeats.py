"""Finding a sender that is stuck on its last samples. No amplifier gives the same values twice on every channel."""

import numpy as np

from rtesi.core.arrays import Floats

_LONGEST_LOOP_SAMPLES, _LONGEST_LOOP_S = 1024, 2.0
STUCK_S = 0.2  # Some senders fill in for one lost packet with the one before, which is shorter.


def searched_samples(rate_hz: float) -> int:
    """A longer loop than these can show may be a replay that was meant to start again."""
    return max(_LONGEST_LOOP_SAMPLES, round(_LONGEST_LOOP_S * rate_hz)) + round(STUCK_S * rate_hz)


def is_repeat(raw: Floats, count: int) -> bool:
    """Whether the last `count` of (samples, channels) in float32 vary, and are an earlier stretch bit for bit."""
    bits = raw.view(np.uint32)
    last = bits[-count:]
    if len(bits) <= count or not (changes := np.count_nonzero(last != last[-1], axis=0)).any():
        return False
    liveliest = changes.argmax()
    starts = np.flatnonzero(bits[count - 1 : -1, liveliest] == last[-1, liveliest])
    starts = starts[(bits[starts + count - 1] == last[-1]).all(axis=1)]
    return any(np.array_equal(bits[start : start + count], last) for start in starts.tolist())
