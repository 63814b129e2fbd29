"""The user's own equations, densities and codes."""

from math import exp, log, pi

import numpy as np
import pytest

from pdal_treex import InputError, tree_biomass
from pdal_treex.io.text.equations import read_equations

HEADER = "species,form,a,b,c,dbh_unit,unit\n"
POWER = 0.05 * 30**2 * 25**0.7


@pytest.fixture
def table(tmp_path):
    def write(text, name="mine.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


def trees(*species):
    return np.full(len(species), 0.3), np.full(len(species), 25.0), np.array(species)


@pytest.mark.parametrize(
    ("row", "kilograms"),
    [
        ("power,0.05,2,0.7,,,,cm,,kg,", POWER),
        ("power,0.11,2.4,,,,,cm,,kg,1.02", 1.02 * 0.11 * 30**2.4),
        ("power,0.5,2,0.7,,,,m,m,t,", POWER),
        ("Power,0.5,2,0.7,0,0,0,mm,,g,", POWER),
        ("power,0.3,2,0.7,,,,in,,lb,", 0.45359237 * 0.3 * (30 / 2.54) ** 2 * (25 / 0.3048) ** 0.7),
        (f"ln,{log(0.05)},2,0.7,,,,cm,,kg,", POWER),
        (f"log10,{log(0.05, 10)},2,0.7,,,,cm,,kg,", POWER),
        ("combined,5,0.02,,,,,cm,,kg,", 5 + 0.02 * 900 * 25),
        ("polynomial,1,-2,0.1,0.02,0.015,0.001,cm,,kg,", 1 - 60 + 90 + 15 + 337.5 + 18.75),
        ("marklund,-2,7.5,14,0.03,0.7,,cm,,kg,", exp(-2 + 7.5 * 30 / 44 + 0.75 + 0.7 * log(25))),
        ("repola,-3.2,9.5,12,3.2,20,,cm,,kg,", exp(-3.2 + 9.5 * 39.5 / 51.5 + 3.2 * 25 / 45)),
    ],
)
def test_each_form_and_unit(table, row, kilograms):
    path = table(f"species,form,a,b,c,d,e,f,dbh_unit,height_unit,unit,factor\nPicea abies,{row}\n")
    assert tree_biomass(0.3, 25, "PIAB", equations=path) == pytest.approx(kilograms)


def test_parts_are_added_up_in_a_table_as_a_german_excel_saves_it(table):
    path = table(
        "\ufeffBaumart;Part;Form;a;b;c;DBH unit;Unit;Error (%);Source\n"
        "Fichte;stem;power;0,04;2;0,7;cm;kg;8;__import__('os')\n"
        "Fichte;crown;power;0,01;2;0,7;cm;kg;;\n"
    )
    biomass = read_equations(equations=path).biomass(*trees("Picea abies"))
    assert (biomass.values[0], biomass.shared_errors[0]) == pytest.approx((POWER, 0.08))
    assert "by the equations of mine.csv." in biomass.methods[0]


def test_the_nearest_row_serves_a_tree(table):
    names = ["Quercus robur", "oak", "hardwood", "XY", "other"]
    rows = "".join(f"{name},power,{0.03 + 0.01 * row},2,0.7,cm,kg\n" for row, name in enumerate(names))
    values = tree_biomass(0.3, 25, ["QURO", "Quercus alba", "beech", "xy", "PIAB", ""], equations=table(HEADER + rows))
    assert values / POWER * 0.05 == pytest.approx([0.03, 0.04, 0.05, 0.06, 0.07, 0.06])


def test_a_volume_is_empty_where_the_user_has_no_equation(table):
    equations = read_equations(equations=table(HEADER + f"conifer,power,{0.5 * pi / 40},2,1,cm,dm3\n"))
    volume = 0.5 * pi / 4 * 0.09 * 25
    assert equations.stem_volume(*trees("PIAB", "FASY", "")).values == pytest.approx(
        [volume, np.nan, np.nan], nan_ok=True
    )
    assert equations.stem_volume(*trees(*["PIAB"] * 10, "")).values[-1] == pytest.approx(volume)
    assert equations.biomass(*trees("PIAB")).values[0] == tree_biomass(0.3, 25, "PIAB")
    ours = read_equations().stem_volume(*trees("PIAB"))
    assert (np.isnan(ours.values[0]), ours.methods, ours.notes) == (True, [], [])


def test_a_tree_beyond_an_equations_range_gets_ours(table):
    equations = read_equations(equations=table(HEADER + "other,combined,-20,0.02,,cm,kg\n"))
    biomass = equations.biomass(np.array([0.08, 0.3, np.nan]), np.array([9.0, 25, 25]), np.array(["PIAB"] * 3))
    assert biomass.values == pytest.approx([tree_biomass(0.08, 9, "PIAB"), 430, np.nan], nan_ok=True)
    assert "impossible biomass to some trees (1), with a DBH from 8 to 8 cm" in biomass.notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("", "has no equation"),
        ("oak,power,0.05,2,0.7,m,kg", "line 3: the equation gives a tree of 20 cm and 16 m a biomass of 0.01393 kg"),
        ("oak,power,0.05,2,0.7,cm,m3", "line 3: .* a stem volume of 139.3 m³"),
        ("oak,ln,900,2,0.7,cm,kg", "line 3: .* inf kg"),
        ("oak,pwer,0.05,2,0.7,cm,kg", "line 3: there is no form 'pwer'. Did you mean 'power'"),
        ("oak,a*D**b,0.05,2,0.7,cm,kg", "line 3: there is no form"),
        ("oak,power,exp(-3),2,0.7,cm,kg", "line 3: a is 'exp"),
        ("oak,power,0.05,,0.7,cm,kg", "line 3: .* needs a number in the column b"),
        ("oak,power,0.05,2,0.7,,kg", "line 3: dbh_unit is ''. Choose from: m, dm, cm"),
        ("oak,power,0.05,2,0.7,cm,stone", "line 3: unit is 'stone'. Choose from: kg"),
        (",power,0.05,2,0.7,cm,kg", "line 3: it needs a species"),
        ("BEECH,power,0.04,2,0.7,cm,kg", "line 3: BEECH has an equation for its biomass further up"),
    ],
)
def test_bad_equations_are_refused_by_their_line(table, rows, message):
    with pytest.raises(InputError, match=message):
        read_equations(equations=table(HEADER + (rows and f"beech,power,0.05,2,0.7,cm,kg\n{rows}\n")))


def test_a_users_density_is_taken_at_its_word(table):
    path = table("Species;Density\npicea;0,74\nSS;0,35\n")
    ratio = tree_biomass(0.3, 25, "PIAB", densities=path) / tree_biomass(0.3, 25, "PIAB")
    assert ratio == pytest.approx((740 / 370) ** 0.976)
    biomass = read_equations(path).biomass(*trees("Picea abies", "SS", "FASY"))
    assert (biomass.densities.tolist(), biomass.notes) == ([740, 350, 585], [])
    assert read_equations(table("species,density_kg_m3\nother,400\n")).biomass(*trees("FASY")).densities == [400]


def test_a_users_codes_lead_to_our_species_and_to_their_equations(table):
    codes = table("code,species,density_kg_m3\n1,Pinus sylvestris,\n2,Norway spruce,\nKo,birch,480\n", "codes.csv")
    values = tree_biomass(
        0.3, 25, [1, "2", "KO"], densities=codes, equations=table(HEADER + "PIAB,power,0.05,2,0.7,cm,kg")
    )
    assert values == pytest.approx([tree_biomass(0.3, 25, "PISY"), POWER, 0.85 * 0.0673 * (0.48 * 900 * 25) ** 0.976])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\noak,600\n", "column named species"),
        ("species,weight\noak,600\n", "column named density"),
        ("species,density\noak,600\nash,60\n", "line 3: density is 60"),
        ("species,density\noak,600\nash,\n", "line 3: it needs a species, and its density or its code"),
        ("species,density\noak,600\nOak,650\n", "line 3: Oak has another density"),
        ("code,species\n1,oak\n1,ash\n", "line 3: 1 is oak further up"),
        ("code,species\n1,Picia abies\n", "line 2: we don't know 'Picia abies'"),
    ],
)
def test_bad_densities_and_codes_are_refused(table, text, message):
    with pytest.raises(InputError, match=message):
        read_equations(table(text))
