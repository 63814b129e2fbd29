"""Stems cut into logs, against brute force and plain geometry."""

from dataclasses import replace

import numpy as np
import pytest

from pdal_treex.inventory.measures import CURVE
from pdal_treex.inventory.volumes import STUMP, USUAL_FORM, cylinders, merchantable_shares, profile_of, volume_of
from pdal_treex.report.logs import on_logs
from pdal_treex.stand import logs as logs_module
from pdal_treex.stand.logs import cut_logs
from pdal_treex.stand.logs.assortments import Assortments, LogKind
from pdal_treex.stand.logs.bucking import best_cuts
from pdal_treex.stand.logs.taper import Taper

SAWLOG = LogKind("sawlog", 4, 0.18, price=90)
PULPWOOD = LogKind("pulpwood", 3, 0.07, price=35)


def curve_of(diameter_at, top, x_at=np.zeros_like, spacing=0.4):
    heights = np.arange(0, top + 1e-6, spacing)
    curve = np.zeros(len(heights), CURVE)
    curve["height_m"], curve["x"], curve["diameter_m"] = heights, x_at(heights), diameter_at(heights)
    curve["quality"] = 1
    return curve


def cone(heights):
    return 0.4 * (1 - heights / 24)


def cut(kinds, dbh=(0.38,), heights=(24,), curves=None, **keywords):
    dbh, heights = np.array(dbh, float), np.array(heights, float)
    if curves is None:
        volumes = USUAL_FORM * cylinders(dbh, heights)
    else:
        volumes = np.array([volume_of(*profile_of(c, h, 1, False)) for c, h in zip(curves, heights, strict=True)])
    unknown = np.full(len(dbh), "")
    keywords = {"volumes": volumes, "species": unknown, "leaf_types": unknown, "curves": curves, **keywords}
    return cut_logs(Assortments("logs.csv", tuple(kinds)), dbh=dbh, heights=heights, **keywords)


def rows_of(cutting):
    return cutting.table(np.arange(1, len(cutting.volumes) + 1))


def every_total(worths, spans, start=0):
    """Yields the worth of each way to cut a stem, one by one. `worths` go by kind and position."""
    yield 0
    for kind, position in np.argwhere(worths[:, start:] > 0) + np.array([0, start]):
        for rest in every_total(worths, spans, position + spans[kind]):
            yield worths[kind, position] + rest


@pytest.mark.parametrize("seed", range(20))
def test_the_cuts_are_the_best_of_all_whatever_logs_are_worth(seed):
    random = np.random.default_rng(seed)
    spans = random.integers(1, 6, random.integers(1, 4))
    worths = random.integers(-4, 5, (len(spans), random.integers(1, 10), 6)).clip(0).astype(float)  # With many ties.
    cuts = best_cuts(worths, spans)
    for stem in range(6):
        starts, kinds = cuts.starts[cuts.stems == stem], cuts.kinds[cuts.stems == stem]
        assert (starts[1:] >= (starts + spans[kinds])[:-1]).all() and (worths[kinds, starts, stem] > 0).all()
        assert worths[kinds, starts, stem].sum() == max(every_total(worths[:, :, stem], spans))


@pytest.mark.parametrize("seed", range(20))
def test_a_stem_gives_the_value_of_a_brute_force_search(seed):
    random = np.random.default_rng(seed)
    butt, taper, height = random.uniform(0.25, 0.4), random.uniform(0.01, 0.03), 6.4
    kinds = [
        LogKind(
            assortment=name,
            length=random.integers(18, 40) / 10,
            min_top_diameter=butt * random.uniform(0.4, 0.8),
            max_diameter=butt * random.uniform(0.8, 1.3),
            trim=random.choice([0, 0.1]),
            double_bark=random.choice([0, 0.02]),
            price=random.uniform(20, 100),
        )
        for name in "abc"
    ]
    starts = np.arange(STUMP, height, 0.1)
    worths = []
    for kind in kinds:
        lower = butt - taper * starts - kind.double_bark
        upper = lower - taper * kind.length
        fits = (upper >= kind.min_top_diameter) & (lower <= kind.max_diameter)
        fits &= starts + kind.length + kind.trim <= height
        worths.append(fits * kind.price * np.pi / 12 * kind.length * (lower**2 + lower * upper + upper**2))
    spans = [round(10 * (kind.length + kind.trim)) for kind in kinds]

    curve = curve_of(lambda heights: butt - taper * heights, height)
    cutting = cut(kinds, [butt], [height], [curve], broken=np.array([True]))
    assert cutting.values.sum() == pytest.approx(max(every_total(np.array(worths), spans)))


def test_the_logs_of_a_cone_have_its_measures():
    cutting = cut([replace(SAWLOG, trim=0.1), PULPWOOD], curves=[curve_of(cone, 24)])
    logs = cutting.table(np.array([7]), np.array(["north"]))
    assert logs["assortment"].tolist() == 3 * ["sawlog"] + 2 * ["pulpwood"]
    assert set(logs[["tree_id", "plot", "basis"]].tolist()) == {(7, "north", "measured")}
    assert logs["from_m"] == pytest.approx([0.15, 4.25, 8.35, 12.45, 15.45])
    assert logs["top_diameter_m"] == pytest.approx(cone(logs["to_m"]))
    assert logs["butt_diameter_m"] == pytest.approx(cone(logs["from_m"]))
    above_butt, above_top = (cylinders(cone(logs[end]), 24 - logs[end]) / 3 for end in ("from_m", "to_m"))
    assert logs["volume_m3"] == pytest.approx(above_butt - above_top)
    assert logs["value"] == pytest.approx(logs["volume_m3"] * [90, 90, 90, 35, 35])
    assert cutting.volumes[0] == pytest.approx([logs["volume_m3"][:3].sum(), logs["volume_m3"][3:].sum()])


def test_a_length_in_feet_is_kept_and_wastes_little():
    logs = rows_of(cut([replace(PULPWOOD, length=8 * 0.3048)], curves=[curve_of(cone, 24)]))
    assert logs["length_m"] == pytest.approx(2.4384) and np.diff(logs["from_m"]) == pytest.approx(2.45)
    assert logs["top_diameter_m"] == pytest.approx(cone(logs["to_m"]))


def test_bark_as_a_share_comes_off_the_volume():
    over, under = (rows_of(cut([replace(SAWLOG, bark_share=share)]))[0] for share in (0, 0.12))
    assert under["volume_m3"] == pytest.approx(0.88 * over["volume_m3"])


def test_a_log_is_measured_only_where_the_curve_is_clear():
    short = curve_of(cone, 9)
    with_a_gap = curve_of(cone, 24)
    with_a_gap = with_a_gap[abs(with_a_gap["height_m"] - 6) > 1.7]
    fading = curve_of(cone, 24)
    fading["quality"][fading["height_m"] > 9] = 0.3
    logs = rows_of(cut([SAWLOG], 3 * [0.38], 3 * [24], [short, with_a_gap, fading]))
    is_measured = logs["basis"] == "measured"
    assert is_measured.reshape(3, 3).tolist() == [[True, True, False], [True, False, True], [True, True, False]]
    assert (np.isfinite(logs["sweep_cm_per_m"]) == is_measured).all()


@pytest.mark.parametrize("unit", [1, 0.3048])
def test_sweep_is_the_rise_of_an_arc_and_lean_is_none(unit):
    bowed = curve_of(cone, 12, lambda heights: 5e5 + (heights - 6) ** 2 / (2 * 50) / unit)  # A radius of 50 m.
    leaning = curve_of(cone, 12, lambda heights: 0.3 * heights / unit)
    logs = rows_of(cut([SAWLOG], 2 * [0.38], 2 * [24], [bowed, leaning], units=np.full(2, unit)))
    second_logs = logs[np.isclose(logs["from_m"], 4.15)]
    assert second_logs["sweep_cm_per_m"] == pytest.approx([100 * 4 / (8 * 50), 0], abs=0.03)


def test_a_crook_is_cut_out_of_the_sawlogs():
    curve = curve_of(cone, 24, lambda heights: 0.15 * np.exp(-(((heights - 1.6) / 0.6) ** 2)))
    logs = rows_of(cut([replace(SAWLOG, max_sweep=1), PULPWOOD], curves=[curve]))
    assert logs["assortment"][:3].tolist() == ["pulpwood", "sawlog", "sawlog"]
    assert logs["sweep_cm_per_m"][0] > 3 and (logs["sweep_cm_per_m"][1:3] < 1).all()


def test_a_stem_is_as_crooked_above_its_curve_and_straight_without_one():
    kinds = [replace(SAWLOG, max_sweep=1), PULPWOOD]
    wavy = cut(kinds, curves=[curve_of(cone, 6, lambda heights: 0.08 * np.sin(np.pi * heights / 2))])
    assert wavy.volumes[0, 0] == 0 and wavy.notes == []
    modelled = cut(kinds)
    assert modelled.volumes[0, 0] > 0 and "taken to be straight" in modelled.notes[0]


@pytest.mark.parametrize("seed", range(4))
def test_logs_never_hold_more_than_the_stem_nor_pass_its_end(seed):
    random = np.random.default_rng(seed)
    dbh, heights = random.uniform(0.02, 2, 60), 0.3 * 300 ** random.random(60)
    volumes = random.uniform(0.05, 1.2, 60) * cylinders(dbh, heights)
    curves = [curve_of(lambda h, d=d: d * 0.97**h, 0.6 * top) for d, top in zip(dbh[:30], heights, strict=False)]
    kinds = [LogKind("chips", 0.5, 0)]
    cutting = cut(kinds, dbh, heights, broken=random.random(60) < 0.4, volumes=volumes)
    with_curves = cut(kinds, dbh[:30], heights[:30], curves, volumes=volumes[:30])
    for each in (cutting, with_curves):
        assert len(each.logs) > 100 and (each.logs["to_m"] <= heights[each.logs["tree"]]).all()
        assert (each.volumes[:, 0] <= volumes[: len(each.volumes)]).all()


@pytest.mark.parametrize(("form", "is_broken"), [(0.36, False), (0.48, False), (0.6, False), (0.75, True)])
def test_a_modelled_stem_has_its_dbh_and_its_volume(form, is_broken):
    dbh, heights = np.array([0.15, 0.3, 0.8]), np.array([14.0, 25, 45])
    volumes = form * cylinders(dbh, heights)
    taper = Taper.holding(volumes, dbh, heights, np.full(3, is_broken), breast_height=1.37)
    assert taper.diameters_at(np.array([1.37]))[0] == pytest.approx(dbh, rel=1e-3)
    for stem, height in enumerate(heights):
        levels = np.linspace(0, height, 500)
        diameters = taper.diameters_at(levels)[:, stem]
        assert volume_of(levels, diameters) == pytest.approx(volumes[stem], rel=0.003)
        assert (np.diff(diameters) <= 0).all() and (diameters[-1] > dbh[stem] / 2) == is_broken


def test_short_logs_add_up_to_the_merchantable_volume():
    kinds = [LogKind("billets", length, 0.07) for length in (0.5, 0.6)]  # Together they leave no piece over.
    curve = curve_of(cone, 14)
    assert cut(kinds, curves=[curve]).volumes.sum() == pytest.approx(
        volume_of(*profile_of(curve, 24, 1, False), top_diameter=0.07), rel=0.005
    )
    dbh, heights = np.array([0.15, 0.3, 0.6]), np.array([15.0, 25, 35])
    merchantable = USUAL_FORM * cylinders(dbh, heights) * merchantable_shares(dbh, heights, USUAL_FORM, 0.07, 1.3)
    # The estimate takes a plain power for the taper, so it leaves less in a thin stem's stump and tip.
    assert cut(kinds, dbh, heights).volumes[:, 0] == pytest.approx(merchantable, rel=0.03)


def test_a_tree_gets_the_same_logs_in_any_company(monkeypatch):
    random = np.random.default_rng(0)
    dbh, heights = random.uniform(0.05, 0.6, 30), random.uniform(5, 35, 30)
    curves = [curve_of(lambda h, d=d: d * 0.97**h, 4, np.sin) if d > 0.3 else None for d in dbh]
    stems = {"volumes": USUAL_FORM * cylinders(dbh, heights), "species": np.full(30, ""), "leaf_types": np.full(30, "")}
    assortments = Assortments("", (replace(SAWLOG, max_sweep=9), PULPWOOD))
    together = cut_logs(assortments, dbh=dbh, heights=heights, curves=curves, **stems)
    monkeypatch.setattr(logs_module, "_CELLS_AT_ONCE", 1)
    alone = cut_logs(assortments, dbh=dbh, heights=heights, curves=curves, **stems)
    assert alone.volumes == pytest.approx(together.volumes) and (together.volumes.sum(axis=0) > 1).all()


def test_without_prices_the_thicker_assortment_goes_first_and_has_no_value():
    cutting = cut([LogKind("pulpwood", 3, 0.07), LogKind("sawlog", 4, 0.18)])
    assert rows_of(cutting)["assortment"][0] == "sawlog" and np.isnan(cutting.values).all()
    assert "no prices" in on_logs(cutting) and "0 % of the logs' volume is in measured" in on_logs(cutting)


def test_wood_without_a_price_is_still_cut():
    cutting = cut([SAWLOG, replace(PULPWOOD, price=0)])
    assert cutting.volumes[0, 1] > 0 and cutting.values.sum() == pytest.approx(cut([SAWLOG]).values.sum())


def test_a_thin_tree_gives_nothing_and_an_unknown_one_is_empty():
    cutting = cut([SAWLOG], [0.05, np.nan, 0.3, 0.3], [6, 20, np.nan, 0])
    assert len(rows_of(cutting)) == 0 and np.isnan(cutting.volumes[:, 0]).tolist() == [False, True, True, False]
    assert "No stem" in on_logs(cutting)
    assert cut([SAWLOG], [], []).volumes.shape == (0, 1)


@pytest.mark.parametrize(
    ("wanted", "taken"),
    [
        ("Picea abies", ["PIAB", "Fi"]),
        ("spruce", ["PIAB", "Fi", "Picea sitchensis", "Picea"]),
        ("softwood", ["PIAB", "Fi", "Picea sitchensis", "Picea", "Abies alba", ""]),
        ("broadleaf", ["Fagus sylvatica"]),
        ("x17", ["X17"]),
    ],
)
def test_an_assortment_takes_only_its_species(wanted, taken):
    species = np.array(["PIAB", "Fi", "Picea sitchensis", "Picea", "Abies alba", "Fagus sylvatica", "X17", ""])
    cutting = cut(
        [replace(SAWLOG, species=(wanted,)), PULPWOOD],
        8 * [0.38],
        8 * [24],
        species=species,
        leaf_types=np.array(7 * [""] + ["conifer"]),
        codes={"fi": "Picea abies"},
    )
    assert species[np.unique(cutting.logs["tree"][cutting.logs["kind"] == 0])].tolist() == taken
    assert (cutting.volumes[:, 1] > 0).all()


def test_an_assortment_of_an_unknown_species_is_empty_and_not_zero():
    cutting = cut([replace(SAWLOG, species=("Picea abies", "sprcue")), PULPWOOD])
    assert np.isnan(cutting.volumes[0, 0]) and cutting.volumes[0, 1] > 1
    assert "sprcue" in cutting.notes[0] and "sawlog are left empty" in cutting.notes[1]
    beeches = cut([replace(SAWLOG, species=("Picea abies",)), PULPWOOD], leaf_types=np.array(["broadleaf"]))
    assert beeches.volumes[0, 0] == 0 and beeches.notes == []
