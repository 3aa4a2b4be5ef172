"""docs/commands.md, written from the commands' own help. `make docs` runs this module."""

import inspect
import re
from importlib import import_module
from typing import Literal, get_args, get_origin

from flows import cli
from tests.support.data import PROJECT

PAGE = PROJECT / "docs" / "commands.md"

_INTRODUCTION = """\
<!-- Written by `make docs` from the commands' help. Edit their docstrings, not this page. -->

# Commands

`mccm COMMAND --help` says the same as this page. Results go to standard output, and notes and
errors to standard error.

| Exit status | Meaning |
|---|---|
| 0 | Done |
| 1 | Failed |
| 2 | Bad input |
| 3 | The run was held back from sale |
| 130, 141 | Interrupted, or its output was closed |

An option that several commands share is described at the first of them.
"""


def arguments(command):
    parsed = cli._app(command)[command].assemble_argument_collection(parse_docstring=True)
    return [argument for argument in parsed if argument.show]


def reference():
    described, sections = {}, [_INTRODUCTION]
    for command, (module, _) in cli._COMMANDS.items():
        function = getattr(import_module(f"flows.commands.{module}"), command)
        usage, rows, shared = f"mccm {command}", [], {}
        for argument in arguments(command):
            name, meaning = _name(argument), _meaning(argument)
            if not name.startswith("-"):
                usage += f" {name}" if argument.required else f" [{name}]"
            first = described.setdefault((name, meaning), command)
            if first == command or not name.startswith("-"):
                rows.append(f"| `{name}` | {meaning} |\n")
            else:
                shared.setdefault(first, []).append(f"`{name}`")
        text = re.split(r"\n+Parameters\n-+\n", inspect.getdoc(function))[0]
        table = "\n| Argument | Meaning |\n|---|---|\n" + "".join(rows) if rows else ""
        also = "; ".join(f"{', '.join(names)} as for `{at}`" for at, names in shared.items())
        sections.append(f"## `{usage}`\n\n{text}\n{table}" + (f"\nAlso {also}.\n" if also else ""))
    return "\n".join(sections)


def _name(argument):
    name = argument.names[0]
    return name.lstrip("-").upper() if argument.is_positional_only() else name


def _meaning(argument):
    text, default = " ".join((argument.parameter.help or "").split()), argument.field_info.default
    if get_origin(argument.hint) is Literal:
        text += f" One of {', '.join(f'`{choice}`' for choice in get_args(argument.hint))}."
    if not (argument.required or default is None or default is False):
        text += f" By default `{default}`."
    return text.replace("|", "\\|")


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
