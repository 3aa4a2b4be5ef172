"""Everything that programs may rely on, as listed in fixtures/public_api.txt.

A later release may add to that list, and never takes from it. After adding something, write the
list again with `make docs`. Each release's own list is frozen beside its fixture home.
"""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path
from typing import get_args, get_type_hints

import pytest

from flows import cli
from flows.api.app import create_app
from flows.api.quotes import QuoteRequest
from mccm.errors import MarketError
from storage.parameters.inputs import TABLES as INPUT_TABLES
from storage.parameters.store.schema import METADATA
from storage.runs.schema import TABLES as RUN_TABLES
from tests.support import manual

LISTED = Path(__file__).parent / "fixtures" / "public_api.txt"
MODULES = ["mccm", "mccm.estimation", "mccm.study", "storage", "storage.lookup", "flows"]


def arguments(function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    text = str(signature.replace(parameters=bare, return_annotation=signature.empty))
    return re.sub(r"\w*Path\(", "Path(", text)


def fields(kind):
    declared = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else []
    names = [field.name for field in declared] or getattr(kind, "_fields", [])
    return [name for name in names if not name.startswith("_")]


def records_within(hint):
    """The project's own records that a value of this type holds."""
    if inspect.isclass(hint) and fields(hint):
        yield hint
        hints = get_type_hints(hint)
        for name in fields(hint):
            yield from records_within(hints[name])
    for inner in get_args(hint):
        yield from records_within(inner)


def members(name, kind):
    if issubclass(kind, Exception):
        bases = [base.__name__ for base in kind.__mro__[1:-2] if base is not MarketError]
        yield f"{name}: {', '.join(bases)}"
        return
    if fields(kind):
        yield f"{name}: {', '.join(fields(kind))}"
    ours = [base for base in kind.__mro__ if base.__module__.partition(".")[0] in MODULES]
    for member in dict.fromkeys(member for base in ours for member in vars(base)):
        if not member.startswith("_") and member not in fields(kind):
            value = getattr(kind, member)
            yield f"{name}.{member}{arguments(value) if callable(value) else ''}"


def python_names():
    public = {
        f"{module}.{name}": getattr(import_module(module), name)
        for module in MODULES
        for name in import_module(module).__all__
    }
    returned = []
    for name, value in public.items():
        if inspect.isclass(value):
            yield from members(name, value)
            returned += records_within(value)
            for member in vars(value).values():
                if isinstance(member, property):
                    returned += records_within(get_type_hints(member.fget)["return"])
        else:
            function = getattr(value, "fn", value)
            yield f"{name}{arguments(function)}"
            returned += records_within(get_type_hints(function).get("return"))
    for kind in dict.fromkeys(returned):
        if kind not in public.values():
            yield from members(f"(returned) {kind.__name__}", kind)


def commands():
    for name in cli._COMMANDS:
        parsed = cli._app(name)[name].assemble_argument_collection()
        yield " ".join(["mccm", name, *(one.name for one in parsed if one.name != "*")])


def routes():
    app = create_app(Path("home"))
    document = app.openapi()
    for route in app.routes:
        if route.path in document["paths"]:
            for method in sorted(route.methods):
                described = document["paths"][route.path].get(method.lower(), {})
                names = [parameter["name"] for parameter in described.get("parameters", [])]
                yield f"{method} {route.path}: {', '.join(names)}"
    yield f"JSON QuoteRequest: {', '.join(QuoteRequest.model_fields)}"
    for name, schema in document["components"]["schemas"].items():
        yield f"JSON {name}: {', '.join(schema['properties'])}"


def tables():
    for name, table in INPUT_TABLES.items():
        yield f"input {name}: {', '.join(table.schema.names)}"
    for name, table in METADATA.tables.items():
        yield f"stored {name}: {', '.join(table.columns.keys())}"
    for name, schema in RUN_TABLES.items():
        yield f"published {name}: {', '.join(f'{field.name} {field.type}' for field in schema)}"


def listing():
    return [line.strip() for part in (python_names, commands, routes, tables) for line in part()]


def test_the_public_api_is_as_listed():
    assert listing() == LISTED.read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("released", sorted(LISTED.parent.glob("*/public_api.txt")))
def test_a_released_line_is_only_ever_extended(released):
    now, then = listing(), released.read_text(encoding="utf-8").splitlines()
    extended = [re.compile(rf"{re.escape(line.removesuffix(')'))}($|[,) ]|\*)") for line in then]
    assert [old.pattern for old in extended if not any(map(old.match, now))] == []


def test_the_manual_names_the_public_modules():
    assert [row[0] for row in manual.table_after("architecture", "## What is public")] == MODULES


if __name__ == "__main__":
    LISTED.write_text("\n".join(listing()) + "\n", encoding="utf-8")
