"""The steps of `mccm fit`, on a DataFrame and without Prefect."""

from flows.learning import steps
from storage.logs.counting import LogOptions
from storage.logs.learning.evidence import currencies_by_size
from storage.logs.learning.folder import join_fits, write_folder
from storage.parameters.inputs import read_inputs
from storage.parameters.markets import to_market


def plan_for(log, folder, **options):
    """Match a log to the store in `folder`/home."""
    log.to_csv(folder / "log.csv", index=False)
    return steps.read(folder / "log.csv", folder / "home", LogOptions(**options))


def fit_into(out, log, **options):
    """Fit a log, with the store in the `home` beside `out`."""
    log.to_csv(path := out.parent / "log.csv", index=False)
    return steps.run_fit(path, out, out.parent / "home", LogOptions(), force=True, **options)


def tables_into(out, log, *, guard=True):
    """As `fit_into`, without the time that the report takes."""
    plan = plan_for(log, out.parent)
    fits = {c: steps.fit(plan, c, guard, "mix", 1) for c in currencies_by_size(plan.choices)}
    fitted = join_fits(plan, fits)
    write_folder(out, fitted, report="")
    return fitted.summary


def fitted_markets(out):
    """What the tables in `out` mean without their layer, by context."""
    return {row["context"]: to_market(row) for row in read_inputs(out).markets.to_pylist()}


def learned_rows(out, parameter):
    """One parameter's values in the layer beside the tables, by context and offer."""
    layer = read_inputs(out).layer
    rows = [] if layer is None else layer.to_pylist()
    return {(r["context"], r["offer"]): r["value"] for r in rows if r["parameter"] == parameter}
