"""Finding the ECG among the columns that are not EEG."""

import re
from collections.abc import Sequence

from rtesi.sensors.labels import bare

_ECG = re.compile(r"E[CK]G")
_PAIRS = {("1", "2"), ("L", "R"), ("R", "L"), ("+", "-")}


def ecg_columns(labels: Sequence[str], types: Sequence[str]) -> list[int]:
    """None, a lead, or two chest electrodes such as `EKG1` and `EKG2`, whose difference is the lead."""
    found = [at for at, names in enumerate(zip(labels, types, strict=True)) if _ECG.search(" ".join(names).upper())]
    ends = tuple(_ECG.split(bare(labels[at]))[-1].strip(" _")[:1] for at in found[:2])
    return found[: 2 if ends in _PAIRS else 1]
