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
        ({"contexts": "context,sales_tax\na,0.06"}, "If it is a setting, head it tax_rate."),
        ({"contexts": "context,IVA\na,23"}, "If it is a setting, head it tax_rate."),
        ({"contexts": "context,max_steps\na,10%"}, "If it is a setting, head it max_step."),
        ({"contexts": "context,attention\na,0.7"}, "If it is a setting, head it bundle_attention."),
        ({"contexts": "context,elasticity\na,1.2"}, "To change prices, move it to valuations."),
        ({"contexts": "context,commission\na,3%"}, "holds shares, as a setting would"),
        ({"contexts": "context,min_gain\na,0.5"}, "line 2, min_gain: 50% is unusually high"),
        ({"contexts": "context,season\na,1/6/27 - 31/8/27"}, "For a range of dates, write"),
        ({"contexts": "context,season\na,2027-08-31..2027-06-01"}, "the earlier first"),
        (
            {"contexts": "context,season\na,..2027-06-01\nb,2027-06-01.."},
            "so a match on 2027-06-01 will be refused as a tie",
        ),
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
        {"contexts": "context,max_stops,tier,tax_region,infants\na,0,1,EU,0\nb,1,2,UK,0"},
        {"contexts": "context,season\na,..2027-05-31\nb,2027-06-01..\nrest,"},
        {"contexts": f"{ROUTES}\nworld,", "rules": "context,offer,max_price\nworld,bag,40"},
        {"contexts": ROUTES, "rules": "context,offer,max_price\n,seat,5\nDUB,bag,9\nSTN,bag,8"},
    ],
)
def test_what_only_resembles_a_slip_gets_none(tmp_path, tables):
    assert notes_of(write_csv(tmp_path, TODAY, **tables)) == []


@pytest.mark.parametrize(
    "column", ["tax_rate\n0.06", "vat_rate\n6%", "VAT (%)\n6", "Tax Rate %\n6", "GST\n6%"]
)
def test_tax_is_read_under_its_usual_names(tmp_path, column):
    [row] = read_inputs(write_csv(tmp_path, TODAY, contexts=column)).markets.to_pylist()
    assert (row["tax_rate"], row["attributes"]) == (0.06, [])


@pytest.mark.parametrize(
    ("tables", "home"),
    [
        ({"ancillaries": "ancillary,vat_rate\nbag,6%"}, "contexts"),
        ({"contexts": "context,current_cost\na,4"}, "ancillaries"),
        ({"rules": "offer,appeal\nbag+seat,2"}, "bundles"),
    ],
)
def test_a_column_in_the_wrong_table_is_sent_to_its_own(tmp_path, tables, home):
    assert f"Move it to {home}" in only_fault(write_csv(tmp_path, TODAY, **tables))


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
