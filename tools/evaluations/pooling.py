"""Whether the pooled side, lobe and radius of one patient's seizures mean what they say. The lobe prior is off.

python -m tools.evaluations.pooling [tune] [test]

A patient is a foreign head in one cap, with a focus anywhere in a lobe and one person's real EEG. Their seizures
differ in rhythm, strength, width and background, and every third is swamped by muscle. `tune` scores other constants.
"""

import numpy as np

from rtesi.messages.seizures import Origin
from rtesi.simulation.foreign import unevenness
from rtesi.simulation.head import cap
from rtesi.simulation.noise import muscle
from rtesi.simulation.sources import seizure
from tools.common import MAIN_LOBES
from tools.evaluations.known_sources import ONSET_S, Split, random_centre, real_background, worn_head
from tools.evaluations.origins import origin_of

PATIENTS, SEIZURES, _LENGTH_S = 60, 5, 18.0


def patient(split: Split, index: int) -> tuple[int, list[Origin]]:
    """The focus's vertex, and the origins of the seizures that were found."""
    random = np.random.default_rng([split.half, index, 27])
    head, (background, rate_hz) = worn_head(split, index // 4, cap(19), random), real_background(split, index, 19)
    centre, uneven = random_centre(head, MAIN_LOBES[index % 4], random), unevenness(head, random)
    times_s, origins = np.arange(round((ONSET_S + _LENGTH_S) * rate_hz)) / rate_hz, []
    for number in range(SEIZURES):
        eeg = background[(random.integers(len(background)) + np.arange(len(times_s))) % len(background)]
        rms_v, hz, span_s = np.median(eeg.std(axis=0)), random.uniform(5, 8), (ONSET_S, times_s[-1])
        shape = 0.5, random.uniform(15, 25), (hz, hz - 2)
        discharge = seizure(head, times_s, centre, span_s, *shape, growth=2.0, unevenness=uneven)[0]
        eeg = eeg + discharge * random.uniform(3, 8) * rms_v / np.abs(discharge[times_s < ONSET_S + 4]).max()
        if number % 3 == 2:
            eeg += 6 * rms_v * muscle(cap(19), len(times_s), rate_hz, random) * (times_s[:, None] > ONSET_S + 3)
        origins.append(origin_of(eeg - eeg.mean(axis=1, keepdims=True), rate_hz, cap(19), ONSET_S))
    return centre, [origin for origin in origins if origin]
