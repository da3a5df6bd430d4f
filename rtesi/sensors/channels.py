"""Deciding which columns of a stream or file are which electrodes."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError, did_you_mean
from rtesi.core.signals import Source
from rtesi.sensors.labels import EARS, INTRACRANIAL, LAPLACIAN, OLD_NAMES, bare, is_unnamed, parse_label, why_not_eeg
from rtesi.sensors.meg import MegArray

MIN_ELECTRODES = 8
_FEW_ELECTRODES = 16
_OPENBCI_DEFAULT = '["Fp1","Fp2","C3","C4","P7","P8","O1","O2"]'


@dataclass(frozen=True)
class Channels:
    """The usable columns. Each measures one electrode against a reference, which may be another."""

    columns: tuple[int, ...]
    names: tuple[str, ...]
    pairs: tuple[tuple[str, str], ...]
    electrodes: tuple[str, ...]
    left_out: dict[str, str]
    warnings: tuple[str, ...]
    meg: MegArray | None = None  # If they are MEG sensors, each of which is then its own "electrode".
    projected_out: Floats | None = field(default=None, compare=False)  # (channels, patterns): EEG projectors.


def spellings(electrodes: Collection[str]) -> dict[str, str]:
    """Bare label: electrode. Old and new names stand for each other wherever only one exists."""
    known = {bare(name): name for name in electrodes}
    for old, new in OLD_NAMES.items():
        if name := known.get(new) or known.get(old):
            known = {old: name, new: name} | known
    return known


def rename(source: Source, names: Sequence[str], setting: str) -> list[str]:
    """The source's labels with `names` put in order onto all columns, or onto the unnamed ones."""
    labels = list(source.labels)
    unnamed = [c for c, label in enumerate(labels) if is_unnamed(label) and not why_not_eeg(source.types[c])]
    not_auxiliary = [c for c, label in enumerate(labels) if not why_not_eeg(label)]
    # With no labels at all, EEG comes first on every device that we know.
    leading = unnamed[: len(names)] if setting == "input.channels" and not any(labels) else []
    for columns in (range(len(labels)), unnamed, not_auxiliary, leading):
        if len(columns) == len(names):
            for column, name in zip(columns, names, strict=True):
                labels[column] = name
            return labels
    raise InputError(
        f"{setting} names {len(names)} channels, but {source.name} has {len(labels)}, of which {len(unnamed)} are "
        'unnamed. Set input.channels to one name for each, in order, with "" for those that are not EEG.'
    )


def count_known(labels: Sequence[str], electrodes: Collection[str]) -> int:
    known = spellings(electrodes)
    return sum(parse_label(label, known) is not None for label in labels)


def resolve_channels(
    source: Source, labels: Sequence[str], electrodes: Collection[str], excluded: Collection[str] = ()
) -> Channels:
    """Match `labels`, which are the source's own or the user's, to electrodes whose positions are known."""
    known = spellings(electrodes)
    parsed = {
        column: pair
        for column, label in enumerate(labels)
        if (pair := parse_label(label, known)) and not why_not_eeg(pair[0])  # Montages give eye channels positions too.
    }
    reasons = {
        column: why_not_eeg(label) or ("it has no name" if is_unnamed(label) else "not a known electrode")
        for column, label in enumerate(labels)
        if column not in parsed
    }
    typed = {c: kind for c in parsed if (kind := why_not_eeg(source.types[c]))}
    marked_bad = {c: kind for c, kind in typed.items() if source.types[c] == "bad"}
    # If every electrode has the wrong type, the types mean nothing.
    reasons |= typed if len(typed) < len(parsed) else marked_bad
    reasons |= source.unusable
    reasons |= _excluded(parsed, labels, known, excluded)
    pairs = _with_common_reference_hidden({c: pair for c, pair in parsed.items() if c not in reasons})

    used: dict[str, int] = {}
    warnings = []
    for column, (electrode, reference) in pairs.items():
        name = f"{electrode}-{reference}" if reference in electrodes and reference not in EARS else electrode
        if reference == electrode:
            reasons[column] = "an electrode against itself"
        elif name in used:
            reasons[column] = f"a duplicate of column {used[name] + 1}"
            warnings.append(f"{name} comes twice; the first is used. Set input.channels to choose the other.")
        else:
            used[name] = column
    chosen = [pairs[column] for column in used.values()]
    involved = tuple(dict.fromkeys(name for pair in chosen for name in pair if name in electrodes))
    if len(involved) < MIN_ELECTRODES <= len(involved) + len(marked_bad):
        raise InputError(
            f"{source.name} marks {len(marked_bad)} electrodes as bad, which leaves {len(involved)}; rtesi needs "
            f"{MIN_ELECTRODES}. Take the mark off any that can be used."
        )
    if len(involved) < MIN_ELECTRODES:
        raise InputError(_too_few(source, labels, involved))
    if len(involved) < _FEW_ELECTRODES:
        warnings.append(
            f"Only {len(involved)} electrodes: they can show a side and roughly a lobe, not a region or a spread, "
            "and a seizure far from all of them will be missed."
        )
    left_out = dict(source.left_out)
    for column, reason in sorted(reasons.items()):
        label = source.labels[column].strip() or labels[column] or f"column {column + 1}"
        left_out[f"{label} (column {column + 1})" if label in left_out else label] = reason
    patterns = None if source.projected_out is None else source.projected_out[list(used.values())]
    return Channels(
        tuple(used.values()), tuple(used), tuple(chosen), involved, left_out, tuple(warnings), projected_out=patterns
    )


def _excluded(
    parsed: dict[int, tuple[str, str]], labels: Sequence[str], known: dict[str, str], names: Collection[str]
) -> dict[int, str]:
    reasons: dict[int, str] = {}
    for name in names:
        hits = [c for c, pair in parsed.items() if known.get(bare(name)) in pair]
        hits += [c for c, label in enumerate(labels) if bare(name) == bare(label)]
        if not hits:
            choices = [electrode for electrode, _ in parsed.values()]
            raise InputError(f"cleaning.bad_channels names {name}, which is not here. {did_you_mean(name, choices)}")
        reasons |= dict.fromkeys(hits, "listed in cleaning.bad_channels")
    return reasons


def _with_common_reference_hidden(pairs: dict[int, tuple[str, str]]) -> dict[int, tuple[str, str]]:
    """`Fp1-CPz, Fp2-CPz, ...` is referential: that the reference has a name changes nothing."""
    for reference, count in Counter(reference for _, reference in pairs.values()).most_common(1):
        if count >= 0.8 * len(pairs):
            return {c: (electrode, "" if ref == reference else ref) for c, (electrode, ref) in pairs.items()}
    return pairs


def _too_few(source: Source, labels: Sequence[str], found: Sequence[str]) -> str:
    if others := [why for why in source.unusable.values() if why in (INTRACRANIAL, LAPLACIAN)]:
        return (
            f"{source.name} declares {len(others)} of its channels as {others[0]}, which leaves {len(found)} known "
            f"scalp electrodes; rtesi needs {MIN_ELECTRODES}. If it has more, name them in input.channels."
        )
    if source.discarded_labels and not any(labels):
        return (
            f"{source.name} has {source.discarded_labels} labels for {len(labels)} columns of samples, so no one can "
            "say which is which. Set input.channels to one name for each column."
        )
    shown = ", ".join(label or '""' for label in labels[:6]) + (", ..." if len(labels) > 6 else "")
    cause = f"Too few known electrodes ({', '.join(found)})" if found else "No known electrodes"
    hint = f" An OpenBCI board's default is input.channels={_OPENBCI_DEFAULT}." if len(labels) == 8 else ""
    return (
        f"{cause} in {source.name}, whose {len(labels)} labels are {shown}; rtesi needs {MIN_ELECTRODES}. "
        f"Set input.channels to their 10-05 names in order, or input.montage to a montage or a positions file.{hint}"
    )
