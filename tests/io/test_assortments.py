"""Tables of assortments, as people type them."""

from dataclasses import astuple

import openpyxl
import pytest

from pdal_treex import InputError
from pdal_treex.io.text.assortments import MOST_KINDS, read_assortments
from pdal_treex.io.text.reading import UserTables
from pdal_treex.stand.logs.assortments import LogKind

HEADER = "assortment,length_m,min_top_diameter_m"
KINDS = [
    LogKind("sawlog", 4, 0.18, 0.6, 1.5, 0.1, species=("Picea", "Abies alba"), price=92.5),
    LogKind("sawlog", 4.5, 0.18, 0.6, 1.5, 0.1, species=("Picea", "Abies alba"), price=92.5),
    LogKind("pulp", 3, 0.07, price=35),
]
FORMS = {
    "plain": f"{HEADER},max_diameter_m,max_sweep_cm_per_m,trim_m,species,price\n"
    "sawlog,4 4.5,0.18,0.6,1.5,0.1,Picea;Abies alba,92.5\npulp,3,0.07,,,,,35\n",
    "a row for each length": f"{HEADER},max_diameter_m,max_sweep_percent,trim_cm,species,price_per_m3\n"
    + "".join(f'sawlog,{length},0.18,0.6,1.5,10,"Picea, Abies alba",92.5\n' for length in (4, 4.5))
    + "pulp,3,0.07,NA,NA,0,all,35\n",
    "spreadsheet": "Prices 2026;;;;;;;\r\n"
    "Product;Lengths (m);Top diameter (cm);Max. diameter (cm);Sweep (mm/m);Trim (cm);Species;Price (EUR/m³)\r\n"
    "sawlog;4,0 / 4,5;18;60;15;10;Picea / Abies alba;92,50\r\npulp;3;7;;;;;35\r\n",
    "units in cells": "assortment,length,sed,led,sweep,trim,species,price\n"
    'sawlog,"400 cm, 4.5 m",18 cm,60 cm,1.5 cm/m,10 cm,Picea|Abies alba,92.5\npulp,3 m,70 mm,,,,,35\n',
}


def read(tmp_path, text, columns=None):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return read_assortments(tmp_path / "table.csv", UserTables.of(columns))


def assert_same(kinds, expected):
    for kind, other in zip(kinds, expected, strict=True):
        assert kind.species == other.species
        numbers, others = ([value for value in astuple(k) if not isinstance(value, tuple)] for k in (kind, other))
        assert numbers == pytest.approx(others, nan_ok=True)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_logs(form, tmp_path):
    assortments = read(tmp_path, FORMS[form])
    assert_same(assortments.kinds, KINDS)
    assert assortments.names == ["sawlog", "pulp"] and assortments.have_prices


def test_a_workbook_in_feet_and_inches(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Sort", "Length (ft)", "SED (in)", "Double bark (in)", "Bark %", "Leaf type"])
    book.active.append(["saw", "12, 16", 8, 1, None, "conifer"])
    book.active.append(["pulp", 8.125, 4, None, 12, None])
    book.save(tmp_path / "table.xlsx")
    saw = [LogKind("saw", feet * 0.3048, 0.2032, double_bark=0.0254, species=("conifer",)) for feet in (12, 16)]
    pulp = LogKind("pulp", 8.125 * 0.3048, 0.1016, bark_share=0.12)
    assert_same(read_assortments(tmp_path / "table.xlsx").kinds, [*saw, pulp])


def test_columns_names_a_heading(tmp_path):
    assortments = read(tmp_path, "assortment,length_m,Zopf\nsawlog,4,18\n", "min_top_diameter=Zopf:cm")
    assert_same(assortments.kinds, [LogKind("sawlog", 4, 0.18)])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"{HEADER}\n", "lists no assortment"),
        ("assortment,length_m\nsawlog,4\n", "column named min_top_diameter"),
        (f"{HEADER}\nsawlog,4,18\n", "line 2: min_top_diameter_m is 18, and must be from 0 to 2 m"),
        (f"{HEADER}\npulp,3,0.07\nsawlog,4 500,0.18\n", "line 3: length_m is 500"),
        (f"{HEADER}\nsawlog,3.7-5.5,0.18\n", "a range"),
        (f"{HEADER}\nsawlog,,0.18\n", "needs a length"),
        (f"{HEADER}\nsawlog,4,\n", "needs a least top diameter"),
        (f"{HEADER}\nsawlog,4,0.18\n,5,0.18\n", "line 3: it needs the assortment's name"),
        (f"{HEADER},max_diameter_m\nsawlog,4,0.18,0.1\n", "must be above"),
        (f"{HEADER},price\nsawlog,4,0.18,90\npulp,3,0.07,\n", "line 3: it has no price"),
        (f"{HEADER},price\nsawlog,4,0.18,-5\n", "price is -5"),
        (f"{HEADER},price_per_ton\nsawlog,4,0.18,90\n", "'price_per_ton' isn't understood"),
        (f"{HEADER},bark_mm\nsawlog,4,0.18,10\n", "double_bark_m"),
        (f"{HEADER},max_sweep\nsawlog,4,0.18,2\n", "doesn't state its unit"),
        (f"{HEADER},double_bark_mm,bark_percent\nsawlog,4,0.18,10,12\n", "two ways"),
        (HEADER + "\nsawlog,4 5,0.18" * MOST_KINDS, f"the limit is {MOST_KINDS}"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_faulty_table_is_refused_with_its_cause(text, said, tmp_path):
    with pytest.raises(InputError, match=said):
        read(tmp_path, text)
