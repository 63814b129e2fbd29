"""`align`, and the stop on two scans that need it."""

import laspy
import numpy as np
import pyproj
import pytest
from helpers import ORIGIN, column, las_of, read_table, slow, treex
from scipy.spatial.transform import Rotation

from pdal_treex import InputError, TreexError, align, segment, tile
from pdal_treex.io.indexes.vpc import write_vpc
from pdal_treex.io.las.reading import read_header
from pdal_treex.io.provenance import Provenance
from pdal_treex.registration.canopies import canopy_moves
from pdal_treex.synthetic import make_forest, random_trees

SIZE = 14
TREES = random_trees(1, SIZE)
US_FOOT = 1200 / 3937


def displaced(xyz, turn, tilt=0, shift=(12, 16, 50)):
    middle = xyz.mean(axis=0)
    return Rotation.from_euler("xz", [tilt, turn], degrees=True).apply(xyz - middle) + middle + shift


def worst_error(path, truth, unit=1):
    return np.linalg.norm(laspy.read(path).xyz * unit - truth, axis=1).max()


@pytest.fixture(scope="module")
def stand():
    return make_forest(2, SIZE, TREES, density=300)


@pytest.fixture(scope="module")
def walk(stand):
    """It ends under the treetops."""
    return stand.xyz[::2][stand.heights[::2] < 11]


@pytest.fixture(scope="module")
def flight(stand):
    """It has other points than the walk, more noise, and no stem below the crowns."""
    shown = stand.xyz[1::4][(stand.tree_ids[1::4] == 0) | (stand.heights[1::4] > 5)]
    return shown + np.random.default_rng(0).normal(0, 0.02, shown.shape)


def test_a_scan_on_a_local_grid_gets_the_others_system_and_units(walk, flight, tmp_path, capsys):
    local = las_of(displaced(walk, turn=140, tilt=1), "1.2", point_format=3, scale=0.0001)
    local.add_extra_dims([laspy.ExtraBytesParams("HeightAboveGround", "f4"), laspy.ExtraBytesParams("Gain", "i2")])
    local.gps_time = np.arange(len(walk), dtype=float)
    local.red = local.intensity = local.Gain = np.arange(len(walk)) % 999
    local.HeightAboveGround = np.full(len(walk), US_FOOT)
    local.header.vlrs.append(laspy.VLR("pdal_treex", 1, "", Provenance(["--set", "cloud.vertical_unit=1"]).encoded()))
    local.write(tmp_path / "walk.las")
    origin = np.array([2_000_000, 600_000, 300])
    las_of((flight + origin) / US_FOOT, crs="EPSG:2227", scale=0.01).write(tmp_path / "flight.laz")

    assert treex("align", tmp_path / "walk.las", tmp_path / "flight.laz", tmp_path / "out.laz") == 0
    said = capsys.readouterr().out
    assert float(said.split()[1]) == pytest.approx(-140, abs=0.1)
    assert float(said.splitlines()[1].split()[1]) == pytest.approx(origin[0] - 12, abs=2)
    assert worst_error(tmp_path / "out.laz", walk + origin, US_FOOT) < 0.03
    out = laspy.read(tmp_path / "out.laz")
    assert out.header.parse_crs() == pyproj.CRS("EPSG:2227")
    for name in set(local.points.array.dtype.names) - {"X", "Y", "Z", "HeightAboveGround"}:
        assert (out.points.array[name] == local.points.array[name]).all(), name
    assert np.allclose(out.HeightAboveGround, 1)
    assert Provenance.in_file(read_header(tmp_path / "out.laz")).options == []


def test_a_scan_goes_onto_a_local_grid_with_its_strays(walk, flight, tmp_path):
    mapped = np.vstack([flight + ORIGIN, [0, 0, 0]])
    las_of(mapped, crs="EPSG:25832", scale=0.01).write(tmp_path / "flight.laz")
    las_of(walk).write(tmp_path / "walk.laz")
    result = align(tmp_path / "flight.laz", tmp_path / "walk.laz", tmp_path / "out.las")
    out = laspy.read(tmp_path / "out.las")
    assert out.header.parse_crs() is None
    assert np.linalg.norm(out.xyz[:-1] - flight, axis=1).max() < 0.04
    assert result["shift_m"] == pytest.approx(-ORIGIN, abs=0.02)
    matrix = np.array(result["matrix"])
    assert abs(laspy.read(tmp_path / "flight.laz").xyz @ matrix[:3, :3].T + matrix[:3, 3] - out.xyz).max() < 0.006


def test_what_cant_be_aligned_is_refused_and_nothing_is_written(walk, tmp_path):
    scans = {
        "walk": walk,
        "other": make_forest(7, SIZE, density=100).xyz,  # Its trees stand in the same rows.
        "bare": make_forest(7, SIZE, [], density=500, shrubs=0).xyz,
    }
    for name, xyz in scans.items():
        las_of(xyz).write(tmp_path / f"{name}.las")
    for moving, fixed, said in [
        ("walk", "other", "don't show the same trees.*`pdal-treex plots`"),
        ("bare", "walk", "bare.las shows no tree"),
    ]:
        with pytest.raises(InputError, match=said):
            align(tmp_path / f"{moving}.las", tmp_path / f"{fixed}.las", tmp_path / "out.laz")
    assert not (tmp_path / "out.laz").exists()
    for output, said in [("walk.las", "overwrite"), ("other.las", "overwrite"), ("bare.las", "won't be replaced")]:
        with pytest.raises(TreexError, match=said):
            align(tmp_path / "walk.las", tmp_path / "other.las", tmp_path / output)


def test_the_canopys_relief_alone_gives_the_turn_and_the_shift(flight):
    fixed = flight - flight.mean(axis=0)
    is_inside = np.hypot(fixed[:, 0] - 1, fixed[:, 1] + 2) < 5
    moving = Rotation.from_euler("z", 100, degrees=True).apply(fixed[is_inside] - [1, -2, 30])
    turn, shift = canopy_moves(moving, fixed)[0]
    assert np.angle(turn, deg=True) == pytest.approx(-100, abs=6)
    assert abs(shift - (1 - 2j)) < 0.6
    assert canopy_moves(fixed, moving)[0] == pytest.approx((1 / turn, -shift / turn))


def test_offset_scans_stop_until_they_are_aligned(walk, flight, client, tmp_path):
    files = [tmp_path / "flight.laz", tmp_path / "walk.laz"]
    las_of(flight + ORIGIN).write(files[0])
    las_of(walk + ORIGIN + [0.5, -0.3, 0.2]).write(files[1])
    write_vpc(tmp_path / "both.vpc", files)
    stop = r"flight.laz and walk.laz .* offset of 0.6 m.*`pdal-treex align"
    with pytest.raises(InputError, match=stop):
        tile(files, tmp_path / "run", scheduler=client)
    with pytest.raises(InputError, match=stop):
        segment(tmp_path / "both.vpc")
    assert len(segment(tmp_path / "both.vpc", settings={"cloud.checks": False}).trees)

    files[1] = tmp_path / "aligned.laz"
    align(tmp_path / "walk.laz", files[0], files[1])
    assert tile(files, tmp_path / "run", scheduler=client)["notes"] == []  # The stopped run's folder takes it.
    table = read_table(tmp_path / "run/trees.csv")
    places = np.column_stack([column(table, "x"), column(table, "y")]) - ORIGIN[:2]
    rows = [np.linalg.norm(places - [tree.x, tree.y], axis=1).argmin() for tree in TREES]
    assert len(table) == len(TREES)
    assert column(table, "dbh_m")[rows] == pytest.approx([tree.dbh for tree in TREES], abs=0.015)
    assert column(table, "height_m")[rows] == pytest.approx([tree.height for tree in TREES], abs=0.4)
    write_vpc(tmp_path / "aligned.vpc", files)
    assert segment(tmp_path / "aligned.vpc").summary["notes"] == []


@pytest.mark.parametrize(
    ("name", "turn"),
    [("pine_plot_tls", 203), slow("conifers_mls", 71), slow("br01_uls", 318), slow("closed_canopy_uls", 164)],
)
def test_half_of_a_real_plot_comes_back_onto_the_other_half(name, turn, scans, tmp_path):
    xyz = laspy.read(scans / f"plots/{name}.laz").xyz
    is_moved = np.random.default_rng(0).random(len(xyz)) < 0.5
    align(las_of(displaced(xyz[is_moved], turn)), las_of(xyz[~is_moved]), tmp_path / "out.las")
    assert worst_error(tmp_path / "out.las", xyz[is_moved]) < 0.03


@pytest.mark.slow
def test_a_real_walk_goes_onto_its_own_flight_and_no_other(scans, client, tmp_path):
    walk, flight = scans / "plots/slope_mls.laz", scans / "plots/slope_uls.laz"
    with pytest.raises(InputError, match=r"offset of 0.6 m"):
        tile([walk, flight], tmp_path / "run", scheduler=client)
    assert align(walk, flight, tmp_path / "walk.laz")["gap_m"] < 0.06
    notes = tile([tmp_path / "walk.laz", flight], tmp_path / "run", scheduler=client)["notes"]
    assert "same ground" not in " ".join(notes)
    with pytest.raises(InputError, match="don't show the same trees"):
        align(walk, scans / "plots/br01_uls.laz", tmp_path / "other.laz")
