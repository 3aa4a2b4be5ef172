"""Keys such as `Total` and `All`, which a spreadsheet uses for rows that are not data."""

from storage.parameters.inputs.attributes import attribute_headings
from storage.parameters.inputs.checks.blame import context_places, first_places
from storage.parameters.inputs.network import Network
from storage.reading import Faults

_TOTAL = r"^((grand|sub)[ _-]?)?(totals?|sum):?$"
_EVERY = r"^(\*|\(?(all|any)\)?|all[ _-](contexts|routes|markets|segments|ancillaries))$"
_SUMMARY = r"^((weighted|network)[ _-])?(average|avg|mean|overall):?$"
"""These are also fair names for a segment or a context, so they draw only a note."""


def check(network: Network, faults: Faults) -> None:
    valuations, contexts = network.tables["valuations"], network.tables["contexts"]
    for column in ("segment", "ancillary"):
        if len(valuations.coded(column).names) > 1:
            for place in first_places(valuations, column, _TOTAL):
                faults.add(f"{place} looks like a row of totals. Remove it, or rename it.")
            for place in first_places(valuations, column, f"{_EVERY}|{_SUMMARY}"):
                faults.notice(
                    f"{place} was read as one more {column}, and does not stand for the others."
                )
    if len(network.contexts) > 1:
        _check_contexts(network, faults)
        for place in context_places(network, _SUMMARY)[:1]:
            faults.notice(f"{place} was read as a context. Remove it if it sums up the others.")
    for name, heading in attribute_headings(contexts.table, contexts.data).items():
        for place in first_places(contexts, heading, _EVERY):
            faults.notice(
                f"{place} matches only a request that says so. To match every {name}, leave the "
                "cell blank."
            )


def _check_contexts(network: Network, faults: Faults) -> None:
    """Refuse contexts named like `Total` or `All`.

    If `contexts` lists any context by name, such a one may be meant, and draws only a note.
    """
    listing = network.tables["contexts"]
    remedies = {
        _TOTAL: "Remove the row if it only adds up the others.",
        _EVERY: "For a row that applies to every context, leave the cell blank.",
    }
    for pattern, remedy in remedies.items():
        if len(listing.coded("context").names):
            for place in first_places(listing, "context", pattern):
                faults.notice(f"{place} was read as a context. {remedy}")
        else:
            for place in context_places(network, pattern):
                faults.add(
                    f"{place} would be a context of its own. {remedy} If it is one, list the "
                    "contexts in their own table."
                )
