"""A made-up airline's pages for the tests of quotes."""

from tests.support.runs import context

SINGLES = {"bag": "30.00", "seat": "12.00", "meal": "9.00"}
ONE_BUNDLE = SINGLES | {"bag": "32.00", "bag+seat": "39.00"}
TWO_BUNDLES = ONE_BUNDLE | {"seat": "13.00", "seat+meal": "19.00"}
WITHOUT_MEAL = [
    {"bag": "31.00", "seat": "12.50"},
    {"bag": "33.00", "seat": "14.00", "bag+seat": "41.00"},
]
TODAY = {"bag": "25.00", "seat": "10.00", "meal": "8.00"}


def exploring(number):
    return TWO_BUNDLES | {"bag": f"{32 + number}.00"}


def airline(control=0.0, explore=0.0, **settings):
    """An à la carte context. With no test, its pages without a meal are priced ahead."""
    lists = {segment: [SINGLES, ONE_BUNDLE, TWO_BUNDLES] for segment in ("solo", "*")}
    arms = {"control": (control, TODAY)} if control else {}
    if explore:
        arms |= {f"explore-{n}": (explore / 8, exploring(n)) for n in range(1, 9)}
    if not arms:
        lists |= {(segment, "meal"): WITHOUT_MEAL for segment in ("solo", "*")}
    defaults = {
        "currency": "EUR",
        "max_bundles": 2,
        "removable": "" if arms else "meal",
        "names": ["20 kg bag", "Standard seat", None],
        "codes": ["0CC", "0B5", None],
    }
    shares = {"control_share": control, "explore_share": explore}
    return context(lists, arms=arms, **defaults | shares | settings)


def prices(answer):
    return {offer.offer: str(offer.price) for offer in answer.offers}
