"""What we write and read, against the reference codec."""

import errno
import io
import struct
from dataclasses import replace

import laspy
import laszip
import numpy as np
import pytest
from helpers import ORIGIN, las_of, treex

from pdal_treex import InputError
from pdal_treex.io.las import damage, reading
from pdal_treex.io.las.extra_bytes import Descriptor
from pdal_treex.io.las.header import Header
from pdal_treex.io.las.reading import chunks, read_header
from pdal_treex.io.las.writing import write_points

COUNT = 52_000  # Two chunks.


def any_points(format_id):
    """Every field is random, and the scanner's channel changes often."""
    header, random = (
        Header(format_id, np.full(3, 1e-3), np.zeros(3), (Descriptor.new("Echo", "u2"),)),
        np.random.default_rng(0),
    )
    records = np.frombuffer(random.bytes(COUNT * header.dtype.itemsize), header.dtype).copy()
    for name in (name for name in records.dtype.names if records.dtype[name].kind == "f"):
        records[name] = random.random(COUNT)
    if format_id > 5:
        header.points(records).scanner_channel = np.arange(COUNT) // 7 % 4
    return header, records


def by_laszip(path):
    records = np.zeros((header := read_header(path)).point_count, header.dtype)
    with path.open("rb") as file:
        laszip.LasUnZipper(file).decompress_into(records.view("u1"))
    return records


def all_of(path, *span):
    return np.concatenate([chunk.array for chunk in chunks(path, *span)])


@pytest.mark.parametrize("format_id", range(11))
def test_laszip_reads_every_field_of_every_format(format_id, tmp_path):
    header, records = any_points(format_id)
    write_points(tmp_path / "a.laz", header, np.array_split(records, 3), True)
    assert by_laszip(tmp_path / "a.laz").tobytes() == all_of(tmp_path / "a.laz").tobytes() == records.tobytes()
    write_points(
        tmp_path / "b.laz",
        bare := replace(header, descriptors=()),
        [records[list(bare.dtype.names)].astype(bare.dtype)],
        True,
    )
    assert all(
        np.array_equal(own[name], records[name]) for own in [by_laszip(tmp_path / "b.laz")] for name in bare.dtype.names
    )


@pytest.mark.parametrize("format_id", [4, 10])
def test_segment_keeps_wave_packets(format_id, small, tmp_path):
    header, records = any_points(format_id)
    points = header.points(records := records[: len(small.xyz)])
    points.x, points.y, points.z = small.xyz[: len(records)].T
    points.classification = points.withheld = np.zeros(len(records), "u1")
    write_points(tmp_path / "in.las", header, [records], False)
    assert treex("segment", tmp_path / "in.las", tmp_path / "out.laz") == 0
    out = by_laszip(tmp_path / "out.laz")
    assert all(
        np.array_equal(out[name], records[name]) for name in records.dtype.names if not name.endswith("classification")
    )


def test_las_1_5_as_laszip_compresses_it(tmp_path):
    header, records = any_points(10)
    write_points(tmp_path / "a.las", replace(header, encoding=64 + 17, time_offset=1400), [records], False)
    data, start = (tmp_path / "a.las").read_bytes(), read_header(tmp_path / "a.las").points_start
    with (tmp_path / "a.laz").open("wb+") as file:
        (encoder := laszip.LasZipper(file, data[:start])).compress(data[start:])
        encoder.done()
    assert read_header(tmp_path / "a.laz").laszip[-2:] == struct.pack("<H", 4)
    assert all_of(tmp_path / "a.laz").tobytes() == records.tobytes()
    assert all_of(tmp_path / "a.laz", 50_500, 99).tobytes() == records[50_500:50_599].tobytes()


@pytest.mark.parametrize(("name", "format_id"), [("a.laz", 1), ("a.laz", 6), ("a.las", 6)])
def test_zeros_in_the_middle_are_damage_and_stale_bounds_are_not(name, format_id, small, tmp_path):
    las = las_of(small.xyz + ORIGIN, point_format=format_id)
    las.change_scaling(offsets=ORIGIN - 1000)
    las.write(path := tmp_path / name, laz_backend=laspy.LazBackend.Laszip)
    whole = path.read_bytes()
    path.write_bytes(whole[:179] + struct.pack("<d", ORIGIN[0] + 5) + whole[187:])
    assert len(all_of(path)) == len(las)
    for share in (0.2, 0.5, 0.8):
        at = int(share * len(whole))
        path.write_bytes(whole[:at] + bytes(4096) + whole[at + 4096 :])
        with pytest.raises(InputError, match="is truncated or damaged"):
            all_of(path)


def test_neither_a_failing_disk_nor_our_own_fault_is_called_damage(plot, monkeypatch):
    class Failing(io.FileIO):
        def readinto(self, buffer):
            if self.tell() > 150_000:
                raise OSError(errno.EIO, "Input/output error")
            return super().readinto(buffer)

    with monkeypatch.context() as patched:
        patched.setattr(damage, "_Input", type("Input", (damage._Input, Failing), {}))
        with pytest.raises(InputError, match=r"Input/output error\. Check its disk"):
            all_of(plot)
    monkeypatch.setattr(reading, "point_size", lambda record: int("ours"))
    with pytest.raises(ValueError, match="invalid literal") as raised:
        read_header(plot)
    assert not isinstance(raised.value, InputError)
