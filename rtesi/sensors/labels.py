"""What one channel label says: an electrode, and perhaps its reference."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10", "O9": "I1", "O10": "I2"}
EARS = frozenset({"A1", "A2", "M1", "M2"})
INTRACRANIAL, LAPLACIAN = "intracranial", "a Laplacian (current source density)"

_PREFIX = re.compile(r"^(EEG|POL)[\s_:.-]*(?=\S)", re.IGNORECASE)
_PLAIN_REFERENCE = re.compile(r"REF\d?|R|G[12]|GND|COM|ORG|0V|")
_NAMED_REFERENCE = re.compile(r"LE|AR|AV[GER]?|AVREF|CAR|LM|AA|A12|A1[+/]?A2|M1[+/]?M2")
_UNNAMED = re.compile(r"((CH|CHAN|CHANNEL|EXG ?CHANNEL|EEG)[\s_#-]*)*\d*", re.IGNORECASE)
_SOCKET = re.compile(r"[A-H]\d{1,3}")
_ZERO_FOR_O = re.compile(r"(?<![A-Z\d])0(?=[12Z](?![A-Z\d]))", re.IGNORECASE)
_SHARED = 0.8  # Of the electrodes: a few, such as the ears, may have a reference of their own.
_NOT_EEG = (
    ("an ECG channel", r"E[CK]G|HEART|PULSE|^HR$|PPG|PLETH"),
    ("marked bad in the file", r"^BAD$"),
    ("not scalp EEG", r"^(MAG|GRAD|MEG.*)$"),
    (INTRACRANIAL, r"^([SI]-?EEG|STEREO-?EEG|ECOG|DBS|LFP|DEPTH|SUBDURAL|INTRACRANIAL)(?![A-Z])"),
    (LAPLACIAN, r"^(CSD|SCD|LAPLACIAN)(?![A-Z])"),
    ("an eye channel", r"EOG|^[LR]OC\b|^PG[12]"),
    ("a muscle channel", r"EMG|CHIN"),
    ("a trigger or marker channel", r"TRIG|STATUS|^STI|MARK|^MK$|EVENT|PHOTIC|ANNOTATION"),
    ("a counter or a clock", r"COUNT|TIME|INDEX|SAMPLE|INTERPOL|PACKET|VALID"),
    ("an auxiliary channel", r"AUX|ACC|GYR|MISC|^EXG?\d|^DC\d|BATT|RESP|S[AP]O2|TEMP|GSR|^CQ|IMPED|^BIO$"),
)


def bare(label: str) -> str:
    """The label in capitals, without its type prefix and padding."""
    return _PREFIX.sub("", label.strip(" \t\x00\ufeff\xa0\"'")).rstrip(". ").upper()


def is_unnamed(label: str) -> bool:
    return _UNNAMED.fullmatch(label.strip()) is not None


def why_not_eeg(text: str) -> str | None:
    """What a label or a channel type says it is, if that is something else than EEG."""
    return next((reason for reason, pattern in _NOT_EEG if re.search(pattern, bare(text))), None)


def parse_label(label: str, known: Mapping[str, str]) -> tuple[str, str] | None:
    """The electrode and its reference ("" for the amplifier's own); `known` maps bare labels to names."""
    text = bare(label)
    if text in known:
        return known[text], ""
    parts = [bare(part) for part in re.split(r"\s*[-–:_]\s*|\s+", _PREFIX.sub("", text).replace("EEG ", ""))]
    if len(parts) > 1 and re.fullmatch(r"\d", parts[-1]):
        parts.pop()  # The running number that some software adds to a repeated label.
    if parts[0] not in known:
        return None
    reference = "".join(parts[1:])
    if _PLAIN_REFERENCE.fullmatch(reference):
        return known[parts[0]], ""
    if reference in known and re.search("[-–:]", text):
        return known[parts[0]], known[reference]
    return (known[parts[0]], reference) if _NAMED_REFERENCE.fullmatch(reference) else None


def tidy_labels(labels: Sequence[str], known: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """The labels with what only their company can explain put right, and a warning for each thing assumed."""
    tidy, notes = _without_shared_suffix(labels, known)
    named = {pair[0] for label in tidy if (pair := parse_label(label, known))}
    # Among 10-20 names 01 is a misspelt O1, unless other channels are numbered too.
    if len(named) >= 4 and not any(re.match(r"0[3-9]\b", bare(label)) for label in tidy):
        for column, label in enumerate(tidy):
            mended = _ZERO_FOR_O.sub("O", label)
            pair = None if parse_label(label, known) else parse_label(mended, known)
            if pair and (pair[0] not in named or pair[1] in known.values()):
                tidy[column] = mended
                notes.append(f"The label {label} has a zero for the letter O, and was read as {mended}.")
    return tidy, notes


def _without_shared_suffix(labels: Sequence[str], known: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """Whatever follows the name in nearly all labels is the reference, even if it is no known one."""
    texts = [bare(label) for label in labels]
    understood = [text for text in texts if parse_label(text, known) or _SOCKET.fullmatch(text)]
    endings = Counter(
        text[cut:]
        for text in texts
        if text not in understood
        for cut in range(2, min(len(text), 8))
        if (text[:cut] in known or _SOCKET.fullmatch(text[:cut])) and not text[cut].isdigit()
    )
    for suffix, count in endings.most_common(1):
        if count >= max(4, _SHARED * (count + len(understood))):
            tidy = [
                text.removesuffix(suffix) if text.endswith(suffix) else label
                for text, label in zip(texts, labels, strict=True)
            ]
            return tidy, [f"The labels all end in {suffix.strip()}, which was taken for their reference."]
    return list(labels), []
