"""What can be read as it stands, but was probably meant otherwise, is never read in silence."""

import pytest

import storage
from storage.parameters.inputs import read_inputs
from storage.parameters.inputs.writing import write_tables
from tests.support.inputs import notes_of, only_fault, write_csv

TODAY = "ancillary,price,take_rate\nbag,30,25%\nseat,10,20%"
ROUTES = "context,route\nDUB,DUBBCN\nSTN,STNDUB"


@pytest.mark.parametrize(
    ("tables", "note"),
    [
        ({"valuations": f"{TODAY}\nAverage,20,22.5%"}, "line 4, ancillary: 'Average' was read as"),
        ({"valuations": f"{TODAY}\nOverall,20,45%"}, "line 4, ancillary: 'Overall' was read as"),
        ({"contexts": "context\nDUB\nAverage"}, "line 3, context: 'Average' was read as a"),
        ({"contexts": "context\nDUB\nNULL"}, "line 3, context: 'NULL' was read as a name"),
        ({"contexts": f"{ROUTES}\nrest,nan"}, "line 4, route: 'nan' was read as a name"),
        ({"contexts": "context,days\na,0-3\nb,>3"}, "line 3, days: '>3' matches only"),
        ({"contexts": "context,days\na,0-3 days\nb,4+ days"}, "line 2, days: '0-3 days' matches"),
        (
            {"contexts": "context,bundles\na,3"},
            "If it is a setting, head it max_bundles or bundle_attention.",
        ),
        ({"contexts": "context,control %\na,10"}, "If it is a setting, head it control_share."),
        ({"contexts": f"{ROUTES}\n\nProvisional"}, "line 5: a context with only a name"),
        ({"rules": "offer,min_price,max_price\nbag,0,40\nbag+seat,0,0"}, "makes 'bag+seat' free"),
        (
            {"contexts": ROUTES, "rules": "context,offer,max_price\nDUB,bag,9\n,seat,5\nSTN,bag,8"},
            "rules.csv line 3, context: a blank cell applies the row to every context",
        ),
    ],
)
def test_a_likely_slip_gets_a_note(tmp_path, tables, note):
    [noted] = notes_of(write_csv(tmp_path, **{"valuations": TODAY} | tables))
    assert note in noted


@pytest.mark.parametrize(
    "tables",
    [
        {"contexts": "context,origin,loyalty,fare\nNAN,NAN,none,737-8\nNA,NA,gold,7-day"},
        {"contexts": f"{ROUTES}\ndefault,"},
        {"contexts": f"{ROUTES}\nworld,", "rules": "context,offer,max_price\nworld,bag,40"},
        {"contexts": ROUTES, "rules": "context,offer,max_price\n,seat,5\nDUB,bag,9\nSTN,bag,8"},
    ],
)
def test_what_only_resembles_a_slip_gets_none(tmp_path, tables):
    assert notes_of(write_csv(tmp_path, TODAY, **tables)) == []


def test_a_cap_among_the_contexts_is_refused_unless_it_is_an_attribute(tmp_path):
    folder = write_csv(tmp_path / "in", TODAY, contexts="context,max_price\na,20")
    assert "would be an attribute, and change no price. Move it to rules" in only_fault(folder)

    write_csv(folder, TODAY, contexts="context,attribute:max_price\na,20")
    tables = read_inputs(folder).tables
    write_tables(tables, tmp_path / "out")
    assert read_inputs(tmp_path / "out").tables == tables

    storage.load(folder, tmp_path / "home")
    write_csv(folder, TODAY, contexts="context,max_price\na,20")
    assert not storage.load(folder, tmp_path / "home").is_new


def test_an_unknown_context_is_not_also_blamed_for_its_currency(tmp_path):
    tables = {"contexts": "context,currency\nDUB,EUR", "rules": "context,offer,show\nDBU,bag,never"}
    assert "'DBU' is not in contexts.csv" in only_fault(write_csv(tmp_path, TODAY, **tables))
