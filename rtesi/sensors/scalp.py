"""Telling scalp potentials from what only looks like them: intracranial contacts and Laplacians."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from rtesi.core.errors import InputError
from rtesi.core.signals import Source
from rtesi.sensors.channels import MIN_ELECTRODES
from rtesi.sensors.labels import INTRACRANIAL, LAPLACIAN, bare, is_unnamed, why_not_eeg

_REMEDIES = {
    INTRACRANIAL: "Give a recording with scalp electrodes",
    LAPLACIAN: "Give the recording from before the transform",
}
_CONTACT = re.compile(r"([A-Z][A-Z'_ ]*?)0*(\d{1,2})(?![\dH])")
_SHAFT_CONTACTS = range(6, 19)  # A BioSemi bank or an EGI net has more.
_SMALL_BANK = 16  # Some BioSemi boxes have A1 to A16, B1 to B16 and so on.
_SCALP_ROW = 6  # C1 to C6 without Cz is a usual choice for motor tasks.


def is_per_area(unit: str) -> bool:
    return re.search(r"(?i)V\s*/\s*[cm]?m\W{0,2}[2²]", unit) is not None


def not_scalp(source: Source) -> dict[int, str]:
    """The columns that a type, label or unit declares as such, and as what. It refuses an input with little else."""
    declared = list(zip(source.types, source.labels, source.units, strict=True))
    found = {
        column: kind
        for column, (own, label, unit) in enumerate(declared)
        for kind in (why_not_eeg(own), why_not_eeg(label), LAPLACIAN * is_per_area(unit))
        if kind in _REMEDIES
    }
    others = [c for c, (own, label, _) in enumerate(declared) if not (why_not_eeg(own) or why_not_eeg(label))]
    if not found or len(set(others) - found.keys()) >= MIN_ELECTRODES:
        return found
    ((kind, count),) = Counter(found.values()).most_common(1)
    raise InputError(
        f"{source.name} declares {count} of its channels as {kind}. rtesi images only scalp potentials, and needs "
        f"{MIN_ELECTRODES}. {_REMEDIES[kind]}, or correct the channels' types or units if they are wrong."
    )


def check_shafts(name: str, labels: Sequence[str], known: Mapping[str, str]) -> list[str]:
    """Depth electrodes that declare no type are numbered along each shaft. A warning, or a refusal if it is plain."""
    texts = [bare(label) for label in labels if not (is_unnamed(label) or why_not_eeg(label))]
    numbers = defaultdict(set)
    for contact in filter(None, map(_CONTACT.match, texts)):
        numbers[contact[1]].add(int(contact[2]))
    shafts = {
        stem: [f"{stem}{number}" for number in sorted(own)]
        for stem, own in numbers.items()
        if len(own) in _SHAFT_CONTACTS and min(own) == 1 and max(own) <= len(own) + 1
        if not (len(stem) == 1 and max(own) == _SMALL_BANK)
    }
    foreign = [stem for stem, own in shafts.items() if not all(contact in known for contact in own)]
    has_midline = any(re.match(r"[A-Z]{1,3}Z\b", text) for text in texts)
    if not has_midline and foreign and len(shafts) > 1 and sum(map(len, shafts.values())) > len(texts) / 2:
        raise InputError(
            f"{name} looks intracranial: its labels run along shafts ({_ranges(list(shafts.values()))}), and none is "
            "on the midline. rtesi images only scalp potentials. If these are, set input.montage to their positions."
        )
    doubtful = [
        own
        for stem, own in shafts.items()
        if (sum(contact in known for contact in own) > 2 if stem in foreign else not has_midline)
        and len(own) > _SCALP_ROW
    ]
    return [
        f"{_ranges(doubtful)} are numbered like intracranial contacts, but those with 10-05 names were taken for scalp "
        "electrodes. If they are not, list them in cleaning.bad_channels."
    ] * bool(doubtful)


def _ranges(shafts: list[list[str]]) -> str:
    return ", ".join(f"{own[0]} to {own[-1]}" for own in shafts[:4])
