"""What the tests of the study and the report share."""

import pyarrow as pa

from storage.parameters.inputs import example_tables

HOSTILE = ["<script>alert(1)</script>", "=1+1"]
HOSTILE_CONTEXT = "</title><img src=x onerror=alert(2)>[red]"
HOSTILE_ANCILLARY = "$<b>x</b>$"


def hostile_valuations():
    """The paper's market, with names that are markup in HTML, spreadsheets, terminals and TeX."""
    names = dict(zip(["leisure", "business"], HOSTILE, strict=True)) | {"seat": HOSTILE_ANCILLARY}
    rows = example_tables()["valuations"].to_pylist()
    for row in rows:
        row["context"] = HOSTILE_CONTEXT
        row |= {key: names.get(row[key], row[key]) for key in ("segment", "ancillary")}
    return {"valuations": pa.Table.from_pylist(rows)}


def airline_tables(**settings):
    """Two routes as an analyst knows them: names, tiers, today's prices and take rates."""
    ancillaries = [
        {"ancillary": "small", "name": "Small bag", "cost": 2, "group": "bag", "tier": 1},
        {"ancillary": "large", "name": "Large bag", "cost": 4, "group": "bag", "tier": 2},
        {"ancillary": "seat", "name": "Window seat", "cost": 0, "group": None, "tier": None},
    ]
    today = {"small": (20, 0.15), "large": (35, 0.25), "seat": (9, 0.3)}
    valuations = [
        {"context": route, "ancillary": name, "current_price": scale * price, "take_rate": rate}
        for route, scale in [("near", 1), ("far", 2)]
        for name, (price, rate) in today.items()
    ]
    contexts = [
        {"context": route, "currency": "EUR", "volume": volume, "max_bundles": 1} | settings
        for route, volume in [("near", 300), ("far", 100)]
    ]
    tables = {"ancillaries": ancillaries, "valuations": valuations, "contexts": contexts}
    return {name: pa.Table.from_pylist(rows) for name, rows in tables.items()}


def answer_of(page):
    """The three figures that open a page: the baseline, the new revenue and the uplift."""
    return page.locator("#answer .value").all_inner_texts()


def rows_of(page, table):
    """The text of each cell in a table's body, whether or not it is folded away."""
    return [
        [" ".join(text.split()) for text in row.locator("th, td").all_text_contents()]
        for row in page.locator(f"{table} tbody tr").all()
    ]


def assert_names_are_text(page):
    assert page.locator("script:not(#network > *), img").count() == 0
    assert page.locator("b:text-is('x')").count() == 0
    for name in [*HOSTILE, HOSTILE_ANCILLARY]:
        assert any(name in text for text in page.locator("td").all_text_contents())
    assert HOSTILE_CONTEXT in page.inner_text("body")


def scrolls_sideways(page):
    return page.evaluate("document.documentElement.scrollWidth > window.innerWidth")
