"""`mccm demo`."""

from pathlib import Path

from flows.commands import DEFAULT_HOME, Home, Json
from flows.commands.run import Verbose, night_options, start_night
from flows.terminal import print_json, print_table, say
from mccm.errors import InputError
from mccm.offers import UNSEGMENTED


def demo(*, home: Home = DEFAULT_HOME, json: Json = False, verbose: Verbose = False) -> None:
    """Load the paper's market, run the flow, and show each price list's best set."""
    import storage
    from flows.nightly.display import print_summary
    from flows.nightly.summary import HeldRunError
    from storage.lookup import OfferBook
    from storage.parameters.inputs import example_tables

    _refuse_other_data(home)
    tables = example_tables()
    storage.load(tables, home)
    summary = start_night(*night_options(home), verbose=verbose)
    if summary.held_by:
        raise HeldRunError(summary)

    book = OfferBook.open(home)
    segments = [*tables["valuations"]["segment"].unique().to_pylist(), UNSEGMENTED]
    best_sets = [book.best(book.contexts[0], segment) for segment in segments]
    if json:
        print_json(vars(summary) | {"best_sets": best_sets})
        return
    rows = [
        (
            best.segment,
            f"{best.expected_revenue:.2f}",
            ", ".join(f"{offer.offer} {offer.price}" for offer in best.offers),
        )
        for best in best_sets
    ]
    print_table(["segment", "revenue", "best set, with prices in USD"], rows, right=["revenue"])
    say()
    print_summary(summary)


def _refuse_other_data(home: Path) -> None:
    """Refuse a home that holds other data, since the demo would replace what is on sale."""
    from storage.parameters.inputs import example_tables
    from storage.parameters.store import Store
    from storage.runs.publishing.archive import Archive

    store = Store(home)
    versions = store.versions()
    if len(versions) == 1 and store.tables() == example_tables():
        return
    if versions or Archive(home).run_ids():
        raise InputError(
            f"{home} holds other data, which the demo would replace on sale. "
            "Give it a folder of its own, as in `mccm demo --home demo-data`."
        )
