"""Every input table works from its file, through the store, the flow and the audit, to a lookup."""

from decimal import Decimal

import pytest

import mccm
from flows import nightly_run
from mccm import Ancillary, Market, Rule, Segment
from storage.lookup import OfferBook
from storage.runs.publishing.archive import Archive

FILES = {
    "contexts": """context,currency,price_step,price_ending,max_offers
        plain,USD,,,4
        points,USD,5,4.99,4
        ruled,USD,,,4
        grouped,USD,,,4
        correlated,USD,,,4
        uneven,USD,,,4
        yen,JPY,100,,4
        dinar,KWD,0.25,0.125,4""",
    "ancillaries": """context,ancillary,cost,group,removable,sold
        ,bag,,,,
        ,seat,,,,
        ,meal,,,yes,
        ruled,bag,3,,,
        grouped,bag,,cabin,,
        grouped,seat,,cabin,,
        grouped,meal,,,,no""",
    "rules": """context,offer,show,min_price,max_price
        ruled,meal,always,12.50,12.50
        ruled,meal+seat,never,,
        ruled,bag+seat,,,24
        yen,seat,always,2550,""",
    "correlations": """context,segment,ancillary_a,ancillary_b,correlation
        correlated,leisure,meal,seat,-0.8""",
    "transitions": """context,segment,from_offer,to_offer,weight
        uneven,business,start,meal,20
        uneven,business,seat,meal+seat,0""",
}
RELEVANCE = {"leisure": (0.75, 0.75, 0.75), "business": (0.05, 0.95, 0.25)}
BAG, SEAT, MEAL = Ancillary("bag"), Ancillary("seat"), Ancillary("meal", removable=True)


def market(scale=1, ancillaries=(BAG, SEAT, MEAL), leisure=None, business=None, **settings):
    mean, sd = [scale * m for m in (10, 20, 22)], [scale * s for s in (3, 6, 6)]
    segments = [
        Segment(name, mean=mean, sd=sd, relevance=RELEVANCE[name], **extra or {})
        for name, extra in (("leisure", leisure), ("business", business))
    ]
    return Market(ancillaries, segments, max_offers=4, **settings)


MARKETS = {
    "plain": market(),
    "points": market(price_step=5, price_ending=4.99),
    "ruled": market(
        ancillaries=[Ancillary("bag", cost=3), SEAT, MEAL],
        rules=[
            Rule("meal", show="always", min_price=12.5, max_price=12.5),
            Rule("seat+meal", show="never"),
            Rule("bag+seat", max_price=24),
        ],
    ),
    "grouped": market(
        ancillaries=[
            Ancillary("bag", group="cabin"),
            Ancillary("seat", group="cabin"),
            Ancillary("meal", sold=False),
        ]
    ),
    "correlated": market(leisure={"correlations": {("seat", "meal"): -0.8}}),
    "uneven": market(business={"transitions": {("start", "meal"): 20, ("seat", "seat+meal"): 0}}),
    "yen": market(
        100, decimals=0, price_step=100, rules=[Rule("seat", show="always", min_price=2550)]
    ),
    "dinar": market(0.25, decimals=3, price_step=0.25, price_ending=0.125),
}


@pytest.fixture(scope="module")
def home(tmp_path_factory, prefect_server):
    inputs, home = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("home")
    valuations = [
        f"{context},{segment.name},{name},{mean},{sd},{relevance}"
        for context, own in MARKETS.items()
        for segment in own.segments
        for name, mean, sd, relevance in zip(
            own.catalogue, segment.mean, segment.sd, segment.relevance, strict=True
        )
    ]
    header = "context,segment,ancillary,mean,sd,relevance"
    for name, text in (FILES | {"valuations": " ".join([header, *valuations])}).items():
        (inputs / f"{name}.csv").write_text("\n".join(text.split()))
    nightly_run(home, inputs)
    return home


@pytest.fixture(scope="module")
def book(home):
    return OfferBook.open(home)


def prices(book, *key, **options):
    return {offer.offer: offer.price for offer in book.best(*key, **options).offers}


@pytest.mark.parametrize("context", MARKETS)
def test_the_lookup_gives_what_the_model_gives_for_the_same_market(book, context):
    for segment in ("leisure", "business", "*"):
        for gone in ([], ["meal"]):
            expected = mccm.best_set(MARKETS[context], segment, unavailable=gone)
            served = book.best(context, segment, unavailable=gone)
            assert {o.offer: float(o.price) for o in served.offers} == dict(expected.prices)
            assert served.expected_revenue == pytest.approx(expected.revenue)
            assert not served.not_priced_ahead


def test_price_points_hold_in_currencies_of_0_2_and_3_decimals(book):
    points = {"yen": ("100", "0"), "points": ("5", "4.99"), "dinar": ("0.25", "0.125")}
    for context, (step, ending) in points.items():
        served = prices(book, context, "leisure").values()
        assert {str(price % Decimal(step)) for price in served} == {ending}


def test_rules_hold_and_lapse_with_an_unavailable_offer(book):
    served = prices(book, "ruled", "leisure")
    assert served["meal"] == Decimal("12.50")
    assert "seat+meal" not in served and served.get("bag+seat", 0) <= 24
    assert prices(book, "yen", "business", max_offers=1) == {"seat": 2600}
    assert "meal" not in "".join(prices(book, "ruled", "leisure", unavailable=["meal"]))
    assert set(prices(book, "grouped", "leisure")) <= {"bag", "seat"}


@pytest.mark.parametrize(
    ("context", "moved", "unmoved"),
    [("correlated", "leisure", "business"), ("uneven", "business", "leisure")],
)
def test_correlations_and_transitions_move_only_their_segment(book, context, moved, unmoved):
    assert prices(book, context, moved) != prices(book, "plain", moved)
    assert prices(book, context, unmoved) == prices(book, "plain", unmoved)


def test_uplift_is_given_for_each_currency_apart(home, book):
    uplift = Archive(home).current().manifest.summary["uplift"]
    unsegmented = {row["currency"]: row["expected_revenue"] for row in uplift if row["segment"]}
    dollars = [book.best(c).expected_revenue for c in MARKETS if c not in ("yen", "dinar")]
    assert unsegmented == pytest.approx(
        {
            "USD": sum(dollars) / len(dollars),
            "JPY": book.best("yen").expected_revenue,
            "KWD": book.best("dinar").expected_revenue,
        }
    )
