"""Reading a stream's description, live or from an XDF file, from its XML."""

import math
from collections import defaultdict
from typing import Any

from rtesi.core.signals import Source, check_size
from rtesi.sensors.labels import INTRACRANIAL, LAPLACIAN, why_not_eeg

Node = dict[str, list[Any]]


def tree_of(element: Any) -> Node | str:
    """An XML element's children by tag, or its text."""
    children = defaultdict(list)
    for child in element:
        children[child.tag].append(tree_of(child))
    return dict(children) or element.text or ""


def _children(node: Any, tag: str) -> list[Any]:
    return list(node.get(tag) or []) if isinstance(node, dict) else []


def text_of(node: Any, *tags: str) -> str:
    texts = (child for tag in tags for child in _children(node, tag) if isinstance(child, str))
    return next(texts, "").strip()


def _factor(node: Any) -> float | None:
    try:
        factor = float(text_of(node, "scaling_factor", "conversion", "conversion_factor").replace(",", "."))
    except ValueError:
        return None
    return factor if math.isfinite(factor) and factor != 0 else None


def describe(info: Node) -> Source:
    name, count = text_of(info, "name"), int(text_of(info, "channel_count"))
    check_size(name, count)
    desc: Any = next(iter(_children(info, "desc")), {})
    channels = [c for group in (*_children(desc, "channels"), desc) for c in _children(group, "channel")]
    discarded = len(channels) if len(channels) != count else 0
    if len(channels) != count:
        channels = [{}] * count  # With too many or too few, no one can say which belongs to which column.
    factors = [_factor(channel) or _factor(desc) for channel in channels]
    units = [text_of(channel, "unit", "units") or text_of(desc, "unit", "units") for channel in channels]
    kind = text_of(info, "type") * (why_not_eeg(text_of(info, "type")) in (INTRACRANIAL, LAPLACIAN))
    return Source(
        name,
        float(text_of(info, "nominal_srate")),
        labels=tuple(text_of(channel, "label", "name") for channel in channels),
        types=tuple(text_of(channel, "type") or kind for channel in channels),
        # EGI's counts come with a factor that gives microvolts.
        units=tuple(
            "µV" if factor and unit.lower() == "counts" else unit for unit, factor in zip(units, factors, strict=True)
        ),
        scales=tuple(factor or 1.0 for factor in factors),
        source_id=text_of(info, "source_id"),
        discarded_labels=discarded,
    )
