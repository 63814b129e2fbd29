"""Every kind of LAS file that we write obeys the header rules of LAS 1.4. No library reads the header here."""

import struct

import laspy
import numpy as np
import pytest
from helpers import ORIGIN, las_of, treex, write_ept

from pdal_treex import tile

SIZES = [20, 28, 26, 34, 57, 63, 30, 36, 38, 59, 67]
TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]
WAVES = b"any waveform's samples"


def records_of(data, start, count, length):
    """By user and number: where each starts, and its content. And where they end."""
    found, head = {}, struct.Struct(f"<H16sH{length}32s")
    for _ in range(count):
        reserved, user, number, size, _ = head.unpack_from(data, start)
        assert reserved == 0
        key = user.rstrip(b"\0").decode("ascii"), number
        assert key not in found
        found[key] = start, data[start + head.size : start + head.size + size]
        start += head.size + size
    return found, start


def check_rules(path):
    data = path.read_bytes()
    signature, encoding, major, minor = struct.unpack_from("<4s2xH16xBB", data)
    size, start, count, kind, width, *legacy = struct.unpack_from("<HIIBH6I", data, 94)
    scales, offsets, bounds = np.split(np.frombuffer(data, "<f8", 12, 131), [3, 6])
    waveforms, extended_start, extended_count, points, *returns = struct.unpack_from("<QQIQ15Q", data, 227)
    assert (signature, major, minor, size, encoding >> 5) == (b"LASF", 1, 4, 375, 0)
    records, end = records_of(data, size, count, "H")
    assert end == start
    assert (("laszip encoded", 22204) in records) == bool(kind & 128) == (path.suffix == ".laz")
    extended, end = records_of(data, extended_start, extended_count, "Q")
    assert end == (len(data) if extended else 0)
    if not kind & 128:
        assert start + points * width == (extended_start or len(data))
    records, kind = records | extended, kind & 127

    raw = np.frombuffer(laspy.read(path).points.array.tobytes(), "u1").reshape(points, width)  # It only decompresses.
    xyz = raw[:, :12].copy().view("<i4") * scales + offsets
    assert bounds == pytest.approx(np.column_stack([xyz.max(axis=0), xyz.min(axis=0)]).ravel(), abs=1e-7)
    numbers, of = (raw[:, 14] & 15, raw[:, 14] >> 4) if kind > 5 else (raw[:, 14] & 7, raw[:, 14] >> 3 & 7)
    assert ((numbers >= 1) & (numbers <= of)).all()
    assert returns == list(np.bincount(numbers, minlength=16)[1:])
    assert legacy == ([0] * 6 if kind > 5 else [points, *returns[:5]])

    has_wkt, has_keys = (("LASF_Projection", number) in records for number in (2112, 34735))
    assert bool(encoding & 16) == (kind > 5 or has_wkt)
    assert not (has_keys and encoding & 16)
    assert not has_wkt or records["LASF_Projection", 2112][1].endswith(b"\0")
    assert (waveforms, bool(encoding & 2)) == ((extended["LASF_Spec", 65535][0], True) if waveforms else (0, False))

    at, described = SIZES[kind], records.get(("LASF_Spec", 4), (0, b""))[1]
    for code, options, name, least, most in struct.iter_unpack("<2xBB32s28x8s16x8s96x", described):
        assert name.rstrip(b"\0")
        values = raw[:, at : (at := at + int(TYPES[code - 1][1]))].copy().view(TYPES[code - 1])
        for bit, claimed, true in ((2, least, values.min()), (4, most, values.max())):
            assert not options & bit or np.frombuffer(claimed, f"{values.dtype.kind}8")[0] == true
    assert at == width
    return records


def write_sources(small, folder):
    xyz, random = small.xyz + ORIGIN, np.random.default_rng(0)
    for name, version, kind, keys in (
        ("old.las", "1.2", 1, {1024: 1, 3072: 25832}),
        ("new_with_keys.laz", "1.4", 6, {1024: 1, 3072: 25832}),
        ("waves_1_3.las", "1.3", 4, None),
        ("waves_1_4.las", "1.4", 9, None),
    ):
        las = las_of(xyz, version, kind, keys=keys)
        las.add_extra_dims([laspy.ExtraBytesParams("Echo", "i2"), laspy.ExtraBytesParams("Width", "f4")])
        las.Echo, las.Width = random.integers(-900, 900, len(xyz)), random.uniform(1, 2, len(xyz))
        las.return_number, las.number_of_returns = random.integers(1, 7, len(xyz)), np.full(len(xyz), 7)
        las.write(folder / name)
        if "waves" in name:
            data = bytearray((folder / name).read_bytes())
            data[6] |= 2
            struct.pack_into(
                "<Q" if kind == 4 else "<QQI", data, 227, *[len(data), len(data), 1][: 1 if kind == 4 else 3]
            )
            (folder / name).write_bytes(
                data + struct.pack("<H16sHQ32s", 0, b"LASF_Spec", 65535, len(WAVES), b"") + WAVES
            )
    np.savetxt(
        folder / "coloured.txt",
        np.column_stack([xyz, np.tile([255, 128, 0], (len(xyz), 1))]),
        "%.3f",
        header="x y z r g b",
    )
    write_ept(las_of(xyz), folder / "index", "binary", {"authority": "EPSG", "horizontal": "25832"})
    return sorted(folder.iterdir())


def test_every_kind_of_file_that_we_write(client, small, tmp_path):
    (tmp_path / "in").mkdir()
    for source in write_sources(small, tmp_path / "in"):
        out = tmp_path / f"{source.stem}.{'laz' if source.stem[0] in 'nc' or '1_3' in source.stem else 'las'}"
        assert treex("segment", source, out) == 0
        records = check_rules(out)
        assert records.get(("LASF_Spec", 65535), (0, None))[1] == (WAVES if "waves" in source.name else None)
    assert laspy.read(tmp_path / "new_with_keys.laz").header.parse_crs().to_epsg() == 25832
    assert [laspy.read(tmp_path / "coloured.laz")[band][0] for band in ("red", "green")] == [255 * 256, 128 * 256]

    assert treex("inventory", tmp_path / "waves_1_4.las", tmp_path / "inventory", "--per-tree", "--coloured") == 0
    tile(tmp_path / "in/waves_1_3.las", tmp_path / "run", tile_size=6, scheduler=client)
    small.write(tmp_path / "run/sample.laz")
    others = [*(tmp_path / "inventory").rglob("*.laz"), *(tmp_path / "run").rglob("*.laz")]
    assert len(others) > 9
    for path in others:
        check_rules(path)


@pytest.mark.parametrize("offset", [0, 1400])
def test_las_1_5_stays_so_only_for_its_time_offset(offset, small, tmp_path):
    las = las_of(small.xyz[::20])
    las.gps_time = np.arange(len(las)) + 0.5
    las.write(tmp_path / "in.las")
    data = bytearray((tmp_path / "in.las").read_bytes())
    data[6], data[25] = 17 + 64 * bool(offset), 5
    struct.pack_into("<HI", data, 94, 393, 393)
    (tmp_path / "in.las").write_bytes(data[:375] + struct.pack("<ddH", 0, 0, offset) + data[375:])
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.las") == 0
    out = (tmp_path / "out.las").read_bytes()
    assert (out[6], out[25]) == ((81, 5) if offset else (17, 4))
    assert not offset or struct.unpack_from("<ddH", out, 375) == (len(las) - 0.5, 0.5, offset)
