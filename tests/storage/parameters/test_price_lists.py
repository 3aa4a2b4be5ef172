import pytest

from mccm import InputError, paper_market
from storage.parameters.price_lists import read_price_lists


def read(folder, text, encoding="utf-8"):
    (folder / "mine.csv").write_text(text, encoding)
    return read_price_lists(folder / "mine.csv", paper_market(), "AKL", "EUR")


def test_a_list_is_read_as_a_spreadsheet_saves_it(tmp_path):
    text = "My prices\n\n Price ;OFFER;owner\n12,50 €;bag;me\n1.030,00 €;seat + bag;me\n"
    lists, notices = read(tmp_path, text, "utf-16")
    assert lists == {"*": {"bag": 12.5, "bag+seat": 1030.0}}
    assert "'owner' was ignored" in notices[0]


def test_the_contexts_rows_override_those_for_every_context(tmp_path):
    rows = ["AKL,,bag,11", ",,bag,10", ",*,seat,20", "KUL,crew,wifi,5", "AKL,business,seat,30"]
    lists, _ = read(tmp_path, "\n".join(["context,segment,offer,price", *rows]))
    assert lists == {"*": {"bag": 11, "seat": 20}, "business": {"seat": 30}}


def test_every_fault_is_reported_with_its_line(tmp_path):
    rows = [",wifi,5", "crew,bag,5", ",bag+seat,5", ",seat+bag,6", ",seat,-1", ",meal,$5", ",bag,"]
    with pytest.raises(InputError, match="6 faults") as caught:
        read(tmp_path, "\n".join(["segment,offer,price", *rows]))
    for fault in [
        "line 2: offer 'wifi'",
        "line 3: segment 'crew' is unknown",
        "line 5: bag+seat has a price on line 4",
        "line 6, price",
        "line 7, price: written in $, but the context's currency is EUR",
        "line 8, price: the cell is blank",
    ]:
        assert f"mine.csv {fault}" in str(caught.value)


@pytest.mark.parametrize("text", ["", "offer,price\n", "context,offer,price\nKUL,bag,5\n"])
def test_a_file_without_the_contexts_prices_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="has no prices for context 'AKL'"):
        read(tmp_path, text)
