"""What one channel label says: an electrode, and perhaps its reference."""

import re
from collections.abc import Mapping

OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10", "O9": "I1", "O10": "I2"}
EARS = frozenset({"A1", "A2", "M1", "M2"})

_PREFIX = re.compile(r"^(EEG|POL)[\s_:.-]*(?=\S)", re.IGNORECASE)
_PLAIN_REFERENCE = re.compile(r"REF\d?|R|G[12]|GND|COM|ORG|0V|")
_NAMED_REFERENCE = re.compile(r"LE|AR|AV[GER]?|AVREF|CAR|LM|AA|A12|A1[+/]?A2|M1[+/]?M2")
_UNNAMED = re.compile(r"((CH|CHAN|CHANNEL|EXG ?CHANNEL|EEG)[\s_#-]*)*\d*", re.IGNORECASE)
_NOT_EEG = (
    ("an ECG channel", r"E[CK]G|HEART|PULSE|^HR$|PPG|PLETH"),
    ("marked bad in the file", r"^BAD$"),
    ("not scalp EEG", r"^(MAG|GRAD|MEG.*|SEEG|ECOG|DBS)$"),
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
