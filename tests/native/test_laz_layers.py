"""Our LAZ layers against lazrs: it reads the same points from them, and its own are of the same size."""

import io
from dataclasses import replace

import laspy
import laszip
import lazrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pdal_treex import InputError
from pdal_treex.io.las.contents import Contents
from pdal_treex.io.las.laz_chunks import compressed, write_chunks
from pdal_treex.io.las.reading import read_header
from pdal_treex.io.las.splice import Splice
from pdal_treex.io.las.writing import LABELS, labelled, labelled_header, las_file, write_points

randoms = st.integers(0, 2**32 - 1).map(np.random.default_rng)
formats = st.integers(6, 10)


def cloud(random, format_id, count, extras, channels=1):
    header = laspy.LasHeader(version="1.4", point_format=format_id)
    header.add_extra_dims([laspy.ExtraBytesParams(name, kind) for name, kind in extras.items()])
    las = laspy.LasData(header)
    las.xyz = random.normal(0, 5, (count, 3))
    las.classification, las.scanner_channel = (
        random.choice([0, 1, 2, 40, 255], count),
        random.integers(channels, size=count),
    )
    las.return_number, las.number_of_returns = random.integers(0, 3, (2, count))
    for name in extras:
        las[name] = random.integers(0, random.choice([1, 3, 256, 60_000]), count).astype(extras[name])
    return las


def codec_for(format_id, extra_bytes, chunk_size):
    record = bytearray(lazrs.LazVlr.new_for_compression(format_id, extra_bytes).record_data())
    record[12:16] = chunk_size.to_bytes(4, "little")
    return lazrs.LazVlr(bytes(record))


def by_lazrs(file, records, codec):
    encoder = lazrs.ParLasZipCompressor(file, codec)
    encoder.compress_many(records.view(np.uint8).data)
    encoder.done()


def write_by_lazrs(path, header, records, chunk_size):
    codec = codec_for(header.format_id, header.point_format.num_extra_bytes, chunk_size)
    contents = Contents(header, codec.record_data(), waveforms=True)
    contents.add(records)
    with las_file(path, contents) as file:
        by_lazrs(file, records, codec)


@given(randoms, formats, st.sampled_from([1, 2, 301, 3000, 50_001]), st.integers(1, 2))
def test_chunks_hold_what_those_of_lazrs_do(random, format_id, count, channels):
    records = cloud(random, format_id, count, {"a": "u2", "b": "f4"}, channels).points.array
    codec, ours, theirs = lazrs.LazVlr.new_for_compression(format_id, 6), io.BytesIO(), io.BytesIO()
    write_chunks(ours, compressed(np.array_split(records, 3), format_id, codec), codec)
    by_lazrs(theirs, records, codec)
    assert len(ours.getvalue()) == len(theirs.getvalue())
    decoded = np.empty_like(records)
    ours.seek(0)
    lazrs.LasZipDecompressor(ours, codec.record_data()).decompress_many(decoded.view(np.uint8))
    assert decoded.tobytes() == records.tobytes()


def restless_points(random, format_id, count):
    """Each field stays, creeps or leaps at random, so that every rule of the format comes into play."""
    records = np.zeros(count, laspy.PointFormat(format_id).dtype())
    for name in records.dtype.names:
        field = records[name].view(f"u{records.dtype[name].itemsize}")
        widths = random.integers(0, random.choice([1, 4, 12, 8 * field.itemsize + 1]), count, np.uint64)
        steps = random.integers(0, 2**64, count, np.uint64) >> (np.uint64(64) - widths.clip(0, 64))
        field[:] = np.cumsum(np.where(random.random(count) < 0.5, steps, -steps))
    records["classification_flags"] &= 0xCF  # One channel.
    records["X"][1::97] = records["X"][:-1:97] ^ -(2**31)
    # Six flight lines take turns, each with pulses at multiples of one step.
    multiples = random.choice([0, 1, 1, 1, 2, 9, 10, 499, 500, 900, -1, -9, -10, -40, 0.2], count)
    line = np.cumsum(random.random(count) < 0.05) ** 2 % 11
    records["gps_time"] = 1e5 * (1 + line) + 1e-6 * np.cumsum(multiples) * random.integers(2)
    if format_id > 6:
        is_grey = random.random(count) < random.choice([0, 0.3, 1])
        records["green"][is_grey] = records["blue"][is_grey] = records["red"][is_grey]
    return records


def coded_by_us(records, format_id):
    file, codec = io.BytesIO(), lazrs.LazVlr.new_for_compression(format_id, 0)
    write_chunks(file, compressed([records], format_id, codec), codec)
    file.seek(0)
    decoded = np.empty_like(records)
    lazrs.LasZipDecompressor(file, codec.record_data()).decompress_many(decoded.view(np.uint8))
    assert decoded.tobytes() == records.tobytes()
    return file.getvalue(), codec


@settings(max_examples=60)
@given(randoms, st.integers(6, 8), st.sampled_from([1, 2, 3, 500, 20_000]))
def test_every_standard_field_is_coded_as_by_lazrs(random, format_id, count):
    records, theirs = restless_points(random, format_id, count), io.BytesIO()
    ours, codec = coded_by_us(records, format_id)
    by_lazrs(theirs, records, codec)
    assert len(ours) == len(theirs.getvalue())


@pytest.mark.parametrize("format_id", [6, 7, 8])
def test_any_bytes_come_back_from_both_libraries(format_id, tmp_path):
    """They hold every pair of return numbers, and times that are no numbers."""
    dtype = laspy.PointFormat(format_id).dtype()
    records = np.random.default_rng(0).integers(0, 256, 60_000 * dtype.itemsize, np.uint8).view(dtype)
    records["classification_flags"] &= 0xCF
    records["gps_time"][:6] = [0.0, -0.0, np.nan, np.nan, np.inf, 0.0]
    coded_by_us(records, format_id)
    laspy.LasData(laspy.LasHeader(version="1.4", point_format=format_id)).write(tmp_path / "empty.las")
    write_points(tmp_path / "out.laz", read_header(tmp_path / "empty.las"), [records], compress=True)
    decoded = np.empty_like(records)
    with (tmp_path / "out.laz").open("rb") as file:
        laszip.LasUnZipper(file).decompress_into(decoded.view(np.uint8))
    assert decoded.tobytes() == records.tobytes()


def spliced(path, records):
    source = read_header(path)
    splice = Splice.of(path, source, labelled_header(source))
    for part in filter(len, np.array_split(records, 3)):
        splice.keep(part)
    return splice


@given(randoms, formats, st.sampled_from([(1, 50), (301, 50), (3000, 999)]), st.booleans())
def test_a_spliced_file_holds_what_lazrs_would_write(tmp_path_factory, random, format_id, sizes, relabelled):
    folder, (count, chunk_size) = tmp_path_factory.mktemp("splice"), sizes
    las = cloud(random, format_id, count, {"a": "u2"} | ({"TreeID": "u2", "b": "u1"} if relabelled else {}))
    las.write(folder / "in.las")
    source, records = read_header(folder / "in.las"), las.points.array
    write_by_lazrs(folder / "in.laz", source, records, chunk_size)
    labels = {name: random.integers(0, 999, count).astype(kind) for name, kind in LABELS.items()}
    (expected,) = labelled([records], header := labelled_header(source), labels, random.random(count) < 0.3)
    write_by_lazrs(folder / "expected.laz", header, expected, chunk_size)
    spliced(folder / "in.laz", records).write(folder / "out.laz", labels, expected["classification"].copy(), bool)
    ours, theirs = ((folder / name).read_bytes() for name in ("out.laz", "expected.laz"))
    start = read_header(folder / "out.laz").points_start
    assert (len(ours), ours[:start]) == (len(theirs), theirs[:start])
    assert laspy.read(folder / "out.laz").points.array.tobytes() == expected.tobytes()


def test_what_cant_be_spliced(tmp_path):
    las, path = cloud(np.random.default_rng(0), 6, 99, {}, channels=2), tmp_path / "in.laz"
    las.write(path)
    assert not spliced(path, las.points.array).is_possible
    source = read_header(path)
    assert Splice.of(path, replace(source, laszip=None), labelled_header(source)) is None
    write_points(path, old := replace(source, format_id=1), [np.zeros(9, old.dtype)], compress=True)
    assert Splice.of(path, read_header(path), labelled_header(old)) is None


def test_an_input_that_is_cut_short_meanwhile_is_named(tmp_path):
    las, path = cloud(np.random.default_rng(0), 6, 999, {}), tmp_path / "in.laz"
    las.write(path)
    splice = spliced(path, las.points.array)
    path.write_bytes(path.read_bytes()[:2000])
    labels = {name: np.zeros(999, kind) for name, kind in LABELS.items()}
    with pytest.raises(InputError, match=r"in\.laz is truncated"):
        splice.write(tmp_path / "out.laz", labels, np.zeros(999, np.uint8), bool)
