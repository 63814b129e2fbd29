"""Text clouds, and formats read through PDAL."""

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, TREES, column, read_table, run_pdal, treex

from pdal_treex import InputError, segment
from pdal_treex.io.text.clouds import read_text_cloud

CLOUDS = {
    "plain": "500001.125 5400002.25 3.5\n500004 5400005.5 -6.75\n",
    "header": "X,Y,Z\n500001.125,5400002.25,3.5\n500004,5400005.5,-6.75",
    "decimal commas": "x;y;z\r\n500001,125;5400002,25;3,5\r\n;;\r\n\r\n500004;5400005,5;-6,75\r\n",
    "decimal commas and spaces": "  500001,125   5400002,25  3,5\n  500004   5400005,5  -6,75\n",
    "quoted decimal commas": '"500001,125","5400002,25","3,5"\n"500004","5400005,5","-6,75"\n',
    "grouped digits": "X\tY\tZ\n500.001,125\t5.400.002,25\t3,5\n500.004,0\t5.400.005,5\t-6,75\n",
    "cloudcompare": "//X Y Z\n2\n500001.125 5400002.25 3.5\n500004 5400005.5 -6.75\n",
    "title": "Plot 7\nName|Z (m)|Northing|Easting\na|3.5|5400002.25|500001.125\nb|-6.75|5400005.5|500004\n",
    "R": '"X" "Y" "Z"\n"1" 500001.125 5400002.25 3.5\n"2" 500004 5400005.5 -6.75\n',
    "R without quotes": "X\tY\tZ\n1\t500001.125\t5400002.25\t3.5\n2\t500004\t5400005.5\t-6.75\n",
    "R's CSV": '"","X","Y","Z"\n"1",500001.125,5400002.25,3.5\n"2",500004,5400005.5,-6.75\n',
    "units and brackets": "```\nX;Y;Z\n[m];[m];[m]\n500001.125;5400002.25;3.5\n500004;5400005.5;(6.75)\n```\n",
    "trailing separator": "x, y, z,\n500001.125, 5400002.25, 3.5,\n500004, 5400005.5, -6.75,\n",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("form", CLOUDS)
def test_text_as_people_save_it(form, encoding, tmp_path):
    (tmp_path / "cloud.txt").write_bytes(CLOUDS[form].encode(encoding))
    columns = {name: list(values) for name, values in read_text_cloud(tmp_path / "cloud.txt").items()}
    assert columns == {"X": [500001.125, 500004], "Y": [5400002.25, 5400005.5], "Z": [3.5, -6.75]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n4 five 6\n", "line 2: Y is 'five'"),
        ("1 2 3\n4 5 6\n7 8\n", "line 3: the row ends before Z"),
        ("x,y,z\n1.5,2.5,3.5\n1.5,2.5,3.5\n1,5,2,5,3,5\n", "line 4: 6 cells for 3 columns"),
        ("x,y,z\n1,5,2,5,3,5\n1,5,2,5,3,5\n", "6 cells for 3 columns"),
        ("a,b,c\n1,2,3\n", "needs columns named X, Y and Z"),
        ("Dear colleague,\nhere is the plot.\n", "holds no coordinates"),
    ],
)
def test_bad_text_names_the_line(text, message, tmp_path):
    (tmp_path / "cloud.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_text_cloud(tmp_path / "cloud.csv")


def test_a_text_cloud_keeps_its_millimetres_and_columns(small, tmp_path, capsys):
    rows = np.column_stack([small.xyz + ORIGIN, small.intensity / 65535, small.tree_ids])
    np.savetxt(
        tmp_path / "PLOT.CSV",
        np.vstack([rows, [np.nan] * 5]),
        "%.3f",
        ",",
        header="x,y,z,intensity,treeID",
        comments="",
    )
    assert treex("segment", tmp_path / "PLOT.CSV", tmp_path / "out.laz") == 0
    out = laspy.read(tmp_path / "out.laz")
    assert np.abs(out.xyz - rows[:, :3]).max() < 1e-6
    assert np.array_equal(out.treeID, small.tree_ids)
    assert np.allclose(out.RawIntensity, rows[:, 3], atol=1e-3)
    assert np.array_equal(out.TreeID, segment(small.xyz).tree_ids)
    assert "1 rows without coordinates" in capsys.readouterr().err


@pytest.mark.parametrize(
    "writer",
    [
        {"filename": "p.ply", "storage_mode": "little endian"},
        {"filename": "p.pcd", "precision": 4},
        {"filename": "p.bpf"},
        {"filename": "p.e57"},
    ],
)
def test_formats_through_pdal(writer, small, tmp_path, pdal_program):
    small.write(tmp_path / "p.las", origin=(0, 0, 0))
    path = tmp_path / writer["filename"]
    done = run_pdal([str(tmp_path / "p.las"), writer | {"filename": str(path)}], check=path.suffix != ".e57")
    if done.returncode:
        pytest.skip("this PDAL has no E57 plugin")
    assert treex("segment", path, tmp_path / "out.laz", "--table", tmp_path / "t.csv") == 0
    assert np.abs(laspy.read(tmp_path / "out.laz").xyz - small.xyz).max() < 0.001
    assert column(read_table(tmp_path / "t.csv"), "dbh_m") == pytest.approx([tree.dbh for tree in TREES], abs=0.01)


def test_a_pts_file_of_several_scans(tmp_path):
    (tmp_path / "scans.pts").write_text("2\n1 2 3 -900\n4 5 6 80\n1\n7 8 9 2047\n")
    assert list(read_text_cloud(tmp_path / "scans.pts")["Z"]) == [3, 6, 9]


def test_a_field_of_64_bits_is_kept(pdal_program, tmp_path):
    head = "VERSION 0.7\nFIELDS x STAMP y z\nSIZE 4 8 4 4\nTYPE F U F F\nCOUNT 1 1 1 1\nWIDTH 2\nHEIGHT 1\n"
    rows = f"1 {2**50 + 1} 2 3\n4 5 6 7\n"
    (tmp_path / "in.pcd").write_text(f"{head}VIEWPOINT 0 0 0 1 0 0 0\nPOINTS 2\nDATA ascii\n{rows}")
    assert treex("segment", tmp_path / "in.pcd", tmp_path / "out.las") == 0
    out = laspy.read(tmp_path / "out.las")
    assert (out.STAMP.dtype, list(out.STAMP), list(out.z)) == (np.uint64, [2**50 + 1, 5], [3, 7])


def write_ply(path, **columns):
    kinds = {"f": "double", "u": "uchar"}
    head = "".join(f"property {kinds[own.dtype.kind]} {name}\n" for name, own in columns.items())
    head = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(columns['x'])}\n{head}end_header\n"
    path.write_bytes(head.encode() + np.rec.fromarrays(list(columns.values())).tobytes())


def test_cloudcompares_names_count(small, pdal_program, tmp_path):
    fields = {"Classification": 18.0 * (small.tree_ids == 1), "Intensity": 1.0 * small.intensity}
    fields |= {"Return_Number": np.full(len(small.xyz), 2.0), "Own": small.xyz[:, 0]}
    xyz = dict(zip("xyz", small.xyz.T, strict=True))
    write_ply(tmp_path / "in.ply", **xyz, **{f"scalar_{name}": own for name, own in fields.items()})
    assert treex("segment", tmp_path / "in.ply", tmp_path / "out.las") == 0
    out = laspy.read(tmp_path / "out.las")
    assert (out.TreeID.max(), set(out.return_number)) == (3, {2})
    assert np.array_equal(out.intensity, small.intensity)
    assert np.array_equal(out.scalar_Own, small.xyz[:, 0])


@pytest.mark.parametrize("are_rays", [True, False])
def test_only_a_ray_cloud_loses_its_points_of_alpha_0(are_rays, small, pdal_program, tmp_path):
    hit = np.arange(len(small.xyz)) % 20 != 0
    normals = (np.array([5, 5, 2]) - small.xyz) if are_rays else np.tile([0.0, 0, 1], (len(hit), 1))
    columns = zip(["x", "y", "z", "nx", "ny", "nz"], np.hstack([small.xyz, normals]).T, strict=True)
    write_ply(tmp_path / "in.ply", **dict(columns), alpha=hit.astype("u1"))
    assert treex("segment", tmp_path / "in.ply", tmp_path / "out.las") == 0
    assert len(laspy.read(tmp_path / "out.las")) == (hit.sum() if are_rays else len(hit))
