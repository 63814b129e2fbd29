"""Our parsers meet cut and altered input with a result or one of our errors."""

import contextlib
import faulthandler
import json
import struct

import laspy
import numpy as np
import pyproj
import pytest
from helpers import las_of, write_ept
from hypothesis import given, settings
from hypothesis import strategies as st
from octrees import write_copc

from pdal_treex import TreexError
from pdal_treex.io.conversion import convert
from pdal_treex.io.crs.wkt import reference_of_wkt
from pdal_treex.io.indexes.copc import Copc
from pdal_treex.io.las.header import Header, Record
from pdal_treex.io.las.reading import chunks, read_cloud, read_header
from pdal_treex.io.las.reference import reference_of_las
from pdal_treex.io.las.writing import in_layout_of, labelled_header, write_points
from pdal_treex.io.text.field_sheets import read_sheet
from pdal_treex.settings import CloudSettings
from pdal_treex.survey.branches import Branch, search

many = settings(max_examples=120)
XYZ = np.random.default_rng(0).uniform(0, 9, (40, 3)) + np.array([1e6, 8e6, 0])
WORDS = [b'"', b"[", b"]", b",", b"\n", b"\0", b"\xff", b"-", b" ", b"1e999", b"nan", b"0", b"99999999999999999999"]
splices = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 1, 2, 9, 10**6]), st.sampled_from(WORDS) | st.binary(max_size=3)),
    min_size=1,
    max_size=4,
)
overwrites = st.lists(st.tuples(st.floats(0, 1), st.binary(min_size=1, max_size=2)), min_size=1, max_size=5)


def spliced(data, changes):
    for place, cut, added in changes:
        at = int(place * len(data))
        data = data[:at] + added + data[at + cut :]
    return data


def overwritten(data, changes, start=0, end=None):
    data = bytearray(data)
    for place, new in changes:
        at = start + int(place * ((end or len(data)) - start - len(new)))
        data[at : at + len(new)] = new
    return bytes(data)


@contextlib.contextmanager
def result_or_our_error():
    """A hang ends the test run, with a traceback that says where."""
    faulthandler.dump_traceback_later(60, exit=True, file=2)
    try:
        with contextlib.suppress(TreexError):
            yield
    finally:
        faulthandler.cancel_dump_traceback_later()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("spoiled")


TEXTS = [
    b'x,y,z,intensity,r,g,b,name\n1.5,2.5,3.5,0.2,9,9,9,"a,\nb"\n4,5,6,0.7,1,2,3,c\n',
    b'"X" "Y" "Z"\n"1" 500001.125 5400002.25 3.5\n"2" 500004 5400005.5 -6.75\n',
    "Plot 7\r\nTree ID;X;Y;DBH (cm);Z\r\nÄ;1.000,5;20,25;30;1\r\nB;11;21;n/a;2\r\n".encode("utf-16"),
    b"2\n1 2 3 -900\n4 5 6 80\n1\n7 8 9 2047\n",
]


@many
@given(st.sampled_from(TEXTS), splices)
def test_text(folder, text, changes):
    (folder / "in.pts").write_bytes(spliced(text, changes))
    with result_or_our_error():
        known = read_sheet(folder / "in.pts")
        assert np.isfinite(known.xy).all()
    with result_or_our_error():
        convert(folder / "in.pts", folder / "out.las", checks=True)
        assert np.isfinite(laspy.read(folder / "out.las").xyz).all()


SYSTEMS = [
    pyproj.CRS(code).to_wkt(dialect).encode()
    for code in ("EPSG:2227+6360", "EPSG:25832", "EPSG:4978")
    for dialect in ("WKT1_GDAL", "WKT2_2019")
]


@many
@given(st.sampled_from(SYSTEMS), splices, st.sampled_from([1, 1, 1, 3000]))
def test_wkt(wkt, changes, depth):
    with result_or_our_error():
        reference = reference_of_wkt("A[" * (depth - 1) + spliced(wkt, changes).decode(errors="replace"))
        assert 0 < min(reference.checked(list(XYZ.T), True).nominal) < 1e4


KEYS = [(1, 1, 0, 8), (1024, 0, 1, 1), (2048, 0, 1, 4269), (3072, 0, 1, 26943), (3075, 0, 1, 1), (3076, 0, 1, 9003)]
KEYS += [(3080, 34736, 1, 0), (4096, 0, 1, 5703), (4099, 0, 1, 9001)]


@many
@given(overwrites, st.sampled_from([72, 72, 72, 45, 7]), st.binary(max_size=9))
def test_geotiff_keys(changes, length, doubles):
    directory = overwritten(np.array(KEYS, "<u2").tobytes(), changes)[:length]
    records = tuple(Record.of(("LASF_Projection", 34735 + i), data) for i, data in enumerate((directory, doubles)))
    with result_or_our_error():
        reference = reference_of_las(Header(1, np.ones(3), np.zeros(3), records=records))
        assert 0 < min(reference.checked(list(XYZ.T), True).nominal) < 1e4


@pytest.fixture(scope="module")
def described(folder):
    las = las_of(XYZ)
    scaled = laspy.ExtraBytesParams("Echo", "i2", scales=np.ones(1), offsets=np.zeros(1), no_data=[-1])
    las.add_extra_dims([scaled, laspy.ExtraBytesParams("Normal", "3f4"), laspy.ExtraBytesParams("TreeID", "i8")])
    las.write(folder / "described.las")
    return (folder / "described.las").read_bytes()


@many
@given(
    overwrites,
    st.sampled_from([(4, 375), (375, 435), *((429 + 192 * i, 437 + 192 * i) for i in range(3)), (429, 1005)]),
)
def test_headers_and_extra_bytes(folder, described, changes, span):
    (path := folder / "in.las").write_bytes(overwritten(described, changes, *span))
    with result_or_our_error():
        source = read_header(path)
        read_cloud(path, CloudSettings(), 1, [one.name for one in source.descriptors][:1])
        header = labelled_header(source)
        write_points(folder / "out.las", header, (in_layout_of(chunk.array, header) for chunk in chunks(path)), False)
        assert read_header(folder / "out.las").dtype == header.dtype
        assert struct.unpack_from("<Q", (folder / "out.las").read_bytes(), 247) == (source.point_count,)


@pytest.fixture(scope="module")
def indexes(folder):
    for kind in ("binary", "zstandard"):
        write_ept(las_of(XYZ), folder / kind, kind, {"authority": "EPSG", "horizontal": "3857"})
    return sorted(path for kind in ("binary", "zstandard") for path in (folder / kind).rglob("*.*"))


json_values = st.sampled_from(
    [None, -1, 0, 3, 8, 1e300, 2**70, float("nan"), "", "X", "float", "laszip", "../a", [], {}]
)


@many
@given(st.data())
def test_an_entwine_index(folder, indexes, data):
    path = data.draw(st.sampled_from([path for path in indexes if path.name == "ept.json"]) | st.sampled_from(indexes))
    whole = path.read_bytes()
    if path.suffix == ".json" and data.draw(st.booleans()):
        node = root = json.loads(whole)
        while True:
            key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
            if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 4))):
                break
            node = node[key]
        node[key] = data.draw(json_values)
        path.write_text(json.dumps(root))
    else:
        path.write_bytes(spliced(whole, data.draw(splices)))
    try:
        with result_or_our_error():
            convert(folder / path.relative_to(folder).parts[0] / "ept.json", folder / "out.las", checks=True)
            assert read_header(folder / "out.las").point_count == len(XYZ)
    finally:
        path.write_bytes(whole)


@pytest.fixture(scope="module")
def copc(folder):
    write_copc(las_of(XYZ), folder / "whole.copc.laz", 3)
    return (folder / "whole.copc.laz").read_bytes()


@settings(max_examples=80)
@given(overwrites, st.booleans())
def test_a_copc_hierarchy(folder, copc, changes, in_its_head):
    span = (429, 429 + 56) if in_its_head else (struct.unpack_from("<Q", copc, 235)[0] + 60, None)
    (path := folder / "in.copc.laz").write_bytes(overwritten(copc, changes, *span))
    with result_or_our_error():
        for piece in search([Branch.of_file(path, None)], lambda boxes: np.zeros(len(boxes)), 0):
            if piece.entries:
                assert sum(map(len, Copc.of(path, read_header(path)).read(piece.entries))) == piece.count
