"""Maps on the cortex as MNE knows them."""

from typing import Any

import numpy as np

from rtesi.anatomy.cortex import Cortex
from rtesi.core.arrays import Floats


def source_estimate(cortex: Cortex, maps: Floats, start_s: float = 0.0, rate_hz: float = 1.0) -> Any:
    """An mne.SourceEstimate of (samples, vertices). It has no place for deep structures, which are left out."""
    from mne import SourceEstimate

    options = [half.start + np.argsort(cortex.vertex_numbers[half]) for half in cortex.hemispheres]
    options = [order[~cortex.is_deep[order]] for order in options]
    numbers = [cortex.vertex_numbers[order] for order in options]
    return SourceEstimate(maps.T[np.concatenate(options)], numbers, start_s, 1 / rate_hz, cortex.subject)
