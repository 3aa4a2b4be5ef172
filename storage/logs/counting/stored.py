"""What the home knows that a log is read against: the stored markets, and the published prices."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from mccm.batch import NO_PRICE
from storage.currencies import decimals
from storage.logs.counting.database import Database, literal
from storage.parameters.inputs.tables import DEFAULT_CURRENCY
from storage.parameters.markets import MARKETS
from storage.parameters.store import Store
from storage.reading.cells import ACCEPTED_CURRENCIES
from storage.runs.errors import UnreadableRunError
from storage.runs.publishing.archive import Archive
from storage.runs.run import Run

UNNAMED_CONTEXT = "default"

_TABLES = f"""
CREATE TABLE stored_contexts AS
SELECT DISTINCT ON (key) lower(context) AS key, context, currency, tax_rate, attributes
FROM markets ORDER BY context;

CREATE TABLE stored_ancillaries AS
WITH listed AS (
    SELECT context, decimals, unnest(ancillaries) AS own,
        generate_subscripts(ancillaries, 1) - 1 AS position
    FROM markets
), valued AS (
    SELECT context, unnest(valuations) AS own,
        (generate_subscripts(valuations, 1) - 1) % len(ancillaries) AS position
    FROM markets
), worth AS (
    SELECT context, position, min(own.mean) AS low, max(own.mean + own.sd) AS high
    FROM valued GROUP BY ALL
)
SELECT context, lower(own.ancillary) AS key, own.ancillary, own.cost, own.sold,
    nullif(own.current_price, {NO_PRICE}) / 10 ** decimals AS current_price,
    coalesce(nullif(current_price, 0), low) AS low,
    greatest(coalesce(nullif(current_price, 0), high), own.cost) AS high
FROM listed LEFT JOIN worth USING (context, position);
"""


def stored_markets(home: Path, version: int | None) -> pa.Table:
    store = Store(home)
    return store.markets(version) if store.versions() else MARKETS.empty_table()


def add_stored(database: Database, markets: pa.Table, currency: str | None) -> None:
    """Create `stored_contexts` and `stored_ancillaries`, whose `key` is the name in lower case.

    The macro `context_key` gives that of a logged context, even a blank one. `usual_currency` is
    for a context that is not stored, and is null if it could be in several.
    """
    wanted = ["context", "currency", "decimals", "tax_rate", "attributes", "ancillaries"]
    database.register("markets", markets.select([*wanted, "valuations"]))
    database.execute(_TABLES)
    database.unregister("markets")

    unnamed = markets["context"][0].as_py() if len(markets) == 1 else UNNAMED_CONTEXT
    in_use = markets["currency"].unique().to_pylist() or [DEFAULT_CURRENCY]
    usual = currency.upper() if currency else in_use[0] if len(in_use) == 1 else None
    unusual = (code for code in sorted(ACCEPTED_CURRENCIES) if decimals(code) != 2)
    minor_units = " ".join(f"WHEN '{code}' THEN {10 ** decimals(code)}" for code in unusual)
    database.execute(
        f"""
        CREATE MACRO context_key(context) AS lower(coalesce(context, {literal(unnamed)}));
        CREATE MACRO usual_currency() AS {literal(usual)}::VARCHAR;
        CREATE MACRO minor_units(currency) AS CASE currency {minor_units} ELSE 100 END;
        CREATE MACRO offer_key(offer) AS
            array_to_string(list_sort(string_split(lower(offer), '+')), '+');
        """
    )


def kept_runs(home: Path, run_ids: list[str]) -> Iterator[Run]:
    """Those of the runs that are still kept, and whose manifests can be read."""
    archive = Archive(home)
    for run_id in sorted(set(run_ids) & set(archive.run_ids())):
        try:
            yield archive.open_exactly(run_id)
        except UnreadableRunError:
            continue


def published_prices(run: Run) -> pa.Table | None:
    """Every context, offer and price that a run could quote, or None if it is damaged."""
    columns = ["context", "offer", "price"]
    try:
        parts = [
            run.read_part(part, table, columns, encoded=False).group_by(columns).aggregate([])
            for part in run.manifest.parts
            for table in ("offers", "arms")
        ]
    except UnreadableRunError:
        return None
    return pa.concat_tables(parts, promote_options="default")
