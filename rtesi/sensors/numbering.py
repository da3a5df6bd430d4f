"""Caps whose labels are socket numbers. A1 or C3 means a socket only in such company, so the set decides."""

import re
from collections.abc import Collection, Sequence

from rtesi.core.errors import InputError
from rtesi.sensors.labels import bare

_SOCKET = re.compile(r"(?:\d-)?([A-Z])0*(\d{1,3})")
_BANK_SIZE = 32
_EGI_NETS = {32: "GSN-HydroCel-32", 64: "GSN-HydroCel-65_1.0", 128: "GSN-HydroCel-129", 256: "GSN-HydroCel-257"}
_BIOSEMI_CAPS = (16, 32, 64, 128, 160, 256)
_LEAST_PRESENT = 0.75  # Of a cap's electrodes: a few may have been dropped from the file.


def socket_of(label: str) -> tuple[str, int] | None:
    match = _SOCKET.fullmatch(bare(label))
    return (match[1], int(match[2])) if match else None


def biosemi_index(label: str) -> int | None:
    """A socket's place in the cap, counted from 0."""
    socket = socket_of(label)
    if socket is None or socket[0] > "H" or not 1 <= socket[1] <= _BANK_SIZE:
        return None
    return (ord(socket[0]) - ord("A")) * _BANK_SIZE + socket[1] - 1


def numbered_cap(labels: Sequence[str], standard: Collection[str]) -> str | None:
    """The MNE montage that these socket numbers belong to, or None if the labels are names."""
    sockets = {label: socket for label in labels if (socket := socket_of(label)) and socket[0] != "X"}
    unknown = [label for label in sockets if bare(label) not in standard]
    plainly_named = [label for label in labels if bare(label) in standard and label not in sockets]
    if len(unknown) < 8 or len(plainly_named) >= 4:
        return None
    if all(sockets[label][0] == "E" for label in unknown):
        numbers = {number for bank, number in sockets.values() if bank == "E"}
        for size, montage in _EGI_NETS.items():
            if max(numbers) <= size + 1 and len(numbers) >= _LEAST_PRESENT * size:
                return montage
    elif indices := {index for label in sockets if (index := biosemi_index(label)) is not None}:
        for size in _BIOSEMI_CAPS:
            if max(indices) < size and len(indices) >= _LEAST_PRESENT * size:
                return f"biosemi{size}"
    raise InputError(
        f"No known electrodes: labels such as {', '.join(unknown[:4])} are socket numbers, but of no BioSemi cap "
        "or EGI net. Set input.montage to a file of their positions, or input.channels to their 10-05 names. If "
        "they are intracranial contacts, rtesi cannot image them."
    )
