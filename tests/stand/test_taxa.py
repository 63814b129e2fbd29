"""Names and codes lead to the right species and leaf type, or to none."""

import csv
from collections import Counter
from pathlib import Path

import pytest

from pdal_treex.stand import taxa
from pdal_treex.stand.taxa import identify, leaf_types_of, species_key


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        (
            "Picea abies",
            "PIAB|piab|PICABI|PICE.ABI|Picea_abies|PICEA  ABIES (L.) H.Karst.|P. abies|Norway spruce|Fichte",
        ),
        ("Fagus sylvatica", "FASY|Hêtre|HETRE|Rot-Buche|Fagus silvatica"),
        ("Pinus palustris", "PIPA2|FIA 121|longleaf pine"),
        ("Pseudotsuga menziesii", "PSME|Douglas-fir|Douglas fir|Pseudotsuga menziesii var. glauca"),
        ("Populus canadensis", "Populus x euramericana|Populus \u00d7 canadensis"),
        ("Quercus serrata", "Quercus serrata Murray|Quercus cf. serrata"),
        ("Quercus", "oak|Quercus spp.|Quercus sp1|Quercus L.|QUERC|QUsp|scrub oak|chêne rouvre"),
        ("Lecythis lurida", "Lecythis lurida"),
        ("conifer", "Conifers|other softwood|Pinaceae|PIsp"),
        ("broadleaf", "broad-leaved|tropical|Hardwood|Laubholz|Fabaceae"),
        ("", "|XY12|202|1|unknown|dead tree|not known|species unknown|Picia abies|P. nigra|CADE|?|杉"),
    ],
)
def test_spellings_lead_to_one_name(name, spellings):
    assert {spelling: identify(spelling).name for spelling in spellings.split("|")} == dict.fromkeys(
        spellings.split("|"), name
    )


def test_any_scientific_name_has_a_leaf_type():
    conifers = ["Thujopsis dolabrata", "Fitzroya cupressoides", "Abies veitchii", "Metasequoia", "pino negro"]
    broadleaves = ["Geissospermum sericeum", "Swida controversa", "Cedrela fissilis", "Neea sp.", "silky oak"]
    assert set(leaf_types_of(conifers)) == {"conifer"}
    assert set(leaf_types_of(broadleaves)) == {"broadleaf"}
    assert leaf_types_of([]).shape == (0,)


def test_the_users_codes_go_before_ours():
    codes = {"1": "Pinus sylvestris", "piab": "beech"}
    assert [identify(name, codes).name for name in ("1", "PIAB", "ABAL")] == ["Pinus sylvestris", "Fagus", "Abies alba"]
    assert not identify("XY", codes).genus


def test_a_density_says_whose_it_is():
    listed, unlisted = identify("Eucalyptus nitens"), identify("Eucalyptus bleeseri")
    assert (listed.density, listed.density_of) == (540, "Eucalyptus nitens")
    assert (unlisted.density, unlisted.density_of) == (662, "Eucalyptus")


def test_the_table_is_in_order_and_no_name_has_two_meanings():
    lines = Path(taxa.__file__).with_name("taxa.csv").read_text(encoding="utf-8").splitlines()
    rows = list(csv.DictReader(line for line in lines if not line.startswith("#")))
    assert [row["name"] for row in rows] == sorted(row["name"] for row in rows)
    assert all(bool(row["source"]) == (100 < float(row["density_kg_m3"] or 0) < 1100) for row in rows)
    counts = Counter()
    for row in rows:
        names = filter(None, [row["name"], *row["other_names"].split(";")])
        counts.update({species_key(name).replace(" ", "") for name in names})
    assert [name for name, count in counts.items() if count > 1] == []
