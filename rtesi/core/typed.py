"""The base of settings and messages, whose one definition both validates and documents them."""

from typing import Any

import msgspec


def doc(description: str, **limits: Any) -> msgspec.Meta:
    """Describe a field for the reference pages; `limits` are msgspec's constraints, such as `gt=0`."""
    return msgspec.Meta(description=description, **limits)


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """One `[section]` of a profile."""
