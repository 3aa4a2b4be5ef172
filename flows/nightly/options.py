"""The two parameters of the flow that need more than a plain type: the limit and `keep_runs`."""

from typing import Annotated, Any

from prefect.context import FlowRunContext
from pydantic import Field, PositiveInt, WithJsonSchema, WrapValidator

from mccm.errors import InputError
from storage.runs.settings import NO_LIMIT, RUNS_KEPT, read_limit

_IN_THE_FORM = [
    {"type": "string", "pattern": rf"^ *({NO_LIMIT}|[0-9.]+ *%|0|0?\.[0-9]+) *$"},
    {"type": "number", "minimum": 0, "exclusiveMaximum": 1},
    {"type": "null"},
]

Limit = Annotated[
    Annotated[float, Field(ge=0, allow_inf_nan=False)] | str | None,
    WithJsonSchema({"anyOf": _IN_THE_FORM}),
]


def given_limit(limit: float | str | None) -> float | None:
    """Read the flow's limit as the command does, unless it is a number that a program gave.

    A program's number is a share, so 2.0 is 200%. A deployment's comes from a form, where a person
    who types 30 does not mean 3,000%, so it is refused.
    """
    if limit is None or not (isinstance(limit, str) or _has_deployment()):
        return limit
    try:
        return read_limit(limit)
    except ValueError as error:
        raise InputError(f"max_price_change {limit!r}: {error}") from None


def _has_deployment() -> bool:
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)


class _NotGiven(int):
    """The default of `keep_runs`.

    The flow's signature shows it as 14. A 14 that a caller gives overrides settings.toml, and this
    one does not.
    """


DEFAULT_RUNS_KEPT = _NotGiven(RUNS_KEPT)


def _none_if_not_given(value: object, validate: Any) -> Any:
    return None if isinstance(value, _NotGiven) else validate(value)


RunsKept = Annotated[PositiveInt | None, WrapValidator(_none_if_not_given)]
