"""Write docs/settings.md and docs/messages.md from the typed definitions. A test checks that they are current.

python -m tools.builders.reference
"""

import json
from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec import inspect

from rtesi.config.settings import Settings
from rtesi.messages.base import Message
from rtesi.messages.decoding import MESSAGES
from rtesi.messages.localization import Localization
from rtesi.messages.recording import Manifest
from rtesi.messages.summary import Summary
from tools.common import ROOT, command_line

DOCS = ROOT / "docs"
MARK = "<!-- From here on, written by python -m tools.builders.reference. -->"
_PLAIN = {
    inspect.FloatType: "number",
    inspect.IntType: "integer",
    inspect.StrType: "text",
    inspect.BoolType: "boolean",
    inspect.BytesType: "bytes",
    inspect.NoneType: "null",
    inspect.AnyType: "any",
}


def describe(kind: inspect.Type, seen: dict[type, None]) -> str:
    match kind:
        case inspect.Metadata():
            return describe(kind.type, seen)
        case inspect.StructType():
            seen[kind.cls] = None
            return f"[{kind.cls.__name__}](#{kind.cls.__name__.lower()})"
        case inspect.LiteralType():
            return ", ".join(f"`{value}`" for value in kind.values)
        case inspect.UnionType():
            return " or ".join(describe(each, seen) for each in kind.types)
        case inspect.ListType() | inspect.VarTupleType():
            return f"list of {describe(kind.item_type, seen)}"
        case inspect.TupleType():
            return f"{len(kind.item_types)} numbers"
        case inspect.DictType():
            return f"name: {describe(kind.value_type, seen)}"
    limits = [
        f"{sign} {getattr(kind, name):g}"
        for name, sign in (("gt", ">"), ("ge", "≥"), ("lt", "<"), ("le", "≤"))
        if getattr(kind, name, None) is not None
    ]
    return " ".join([_PLAIN[type(kind)], ", ".join(limits)]).strip()


def meaning(field: inspect.Field) -> str:
    return field.type.extra_json_schema["description"]


def settings_tables() -> Iterator[str]:
    seen, done = {}, set()
    for section in inspect.type_info(Settings).fields:
        yield from settings_table(f"## [{section.name}]", f"{section.name}.", section.type.cls, seen)
    while waiting := [kind for kind in seen if kind not in done]:
        done.add(kind := waiting[0])
        yield from settings_table(f"### {kind.__name__}", "", kind, seen)


def settings_table(title: str, prefix: str, kind: type, seen: dict[type, None]) -> Iterator[str]:
    yield f"\n{title}\n\n{kind.__doc__}\n\n| Setting | Takes | Default | Meaning |\n|---|---|---|---|"
    for field in inspect.type_info(kind).fields:
        value = field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
        default = (
            "required"
            if field.required
            else "unset"
            if value is None
            else f"`{json.dumps(msgspec.to_builtins(value))}`"
        )
        yield f"| `{prefix}{field.name}` | {describe(field.type, seen)} | {default} | {meaning(field)} |"


def message_tables() -> Iterator[str]:
    yield "\n## Topics\n\n| `rtesi/<bed>/` | Payload | Encoding | Delivery |\n|---|---|---|---|"
    for topic, kind in MESSAGES.items():
        delivery = "QoS 1, retained" if kind.retained else "QoS 1, and in `events.jsonl`" if kind.is_event else "QoS 0"
        encoding = "MessagePack" if kind.binary else "JSON"
        yield f"| `{topic}` | [{kind.__name__}](#{kind.__name__.lower()}) | {encoding} | {delivery} |"
    seen, done = dict.fromkeys([Message, *MESSAGES.values(), Summary, Manifest, Localization]), set()
    while waiting := [kind for kind in seen if kind not in done]:
        done.add(kind := waiting[0])
        inherited = Message.__struct_fields__ if issubclass(kind, Message) and kind is not Message else ()
        yield f"\n### {kind.__name__}\n\n{kind.__doc__.splitlines()[0]}\n\n| Field | Type | Meaning |\n|---|---|---|"
        yield from (
            f"| `{f.name}` | {describe(f.type, seen)} | {meaning(f)} |"
            for f in inspect.type_info(kind).fields
            if f.name not in inherited
        )


def pages() -> dict[Path, str]:
    tables = {DOCS / "settings.md": settings_tables(), DOCS / "messages.md": message_tables()}
    return {path: "\n".join([path.read_text().partition(MARK)[0] + MARK, *lines, ""]) for path, lines in tables.items()}


if __name__ == "__main__":
    command_line(__doc__).parse_args()
    for path, text in pages().items():
        path.write_text(text)
