"""Deep Entwine indexes and COPC files, with a hierarchy in several pages."""

import io
import json
import struct

import laspy
import lazrs
import numpy as np

PAGE_DEPTH = 2


def _octree(las, most):
    """The cube's corner and side, and the rows in each node. A node keeps a sample and hands the rest down."""
    xyz, nodes = las.xyz, {}
    low, side = np.floor(xyz.min(axis=0)), float(np.ceil(np.ptp(xyz, axis=0).max()) + 2)
    waiting = [((0, 0, 0, 0), np.random.default_rng(0).permutation(len(xyz)))]
    while waiting:
        key, rows = waiting.pop()
        nodes[key], rest = np.sort(rows[:most]), rows[most:]
        steps = ((xyz[rest] - low) // (side / 2 ** (key[0] + 1))).astype(int)
        octants = steps % 2 @ [4, 2, 1]
        waiting += [((key[0] + 1, *steps[octants == n][0].tolist()), rest[octants == n]) for n in np.unique(octants)]
    return low, side, nodes


def _pages(keys):
    """The keys on each page, by its root."""
    pages = {}
    for key in keys:
        up = key[0] - PAGE_DEPTH
        pages.setdefault((0, 0, 0, 0) if up < 0 else (PAGE_DEPTH, *(step >> up for step in key[1:])), []).append(key)
    return pages


def _name(key):
    return "-".join(map(str, key))


def write_deep_ept(las, folder, most=3000):
    low, side, nodes = _octree(las, most)
    for part in ("ept-data", "ept-hierarchy"):
        (folder / part).mkdir(parents=True)
    for key, rows in nodes.items():
        las[rows].write(folder / f"ept-data/{_name(key)}.laz")
    for root, keys in (pages := _pages(nodes)).items():
        further = {_name(other): -1 for other in pages if other[0] > root[0]}
        page = {_name(key): len(nodes[key]) for key in keys} | further
        (folder / f"ept-hierarchy/{_name(root)}.json").write_text(json.dumps(page))
    schema = [
        {"name": name, "type": "signed", "size": 4, "scale": scale, "offset": offset}
        for name, scale, offset in zip("XYZ", las.header.scales, las.header.offsets, strict=True)
    ]
    schema += [{"name": "Intensity", "type": "unsigned", "size": 2}, {"name": "GpsTime", "type": "float", "size": 8}]
    schema += [{"name": "Classification", "type": "unsigned", "size": 1}]
    system = las.header.parse_crs()
    info = {"bounds": [*low, *(low + side)], "boundsConforming": [*las.xyz.min(axis=0), *las.xyz.max(axis=0)]}
    info |= {"points": len(las), "schema": schema, "span": 128, "srs": {"wkt": system.to_wkt()} if system else {}}
    (folder / "ept.json").write_text(
        json.dumps(info | {"dataType": "laszip", "hierarchyType": "json", "version": "1.0.0"})
    )


def write_copc(las, path, most=3000):
    """`las` has point format 6."""
    low, side, nodes = _octree(las, most)
    codec = lazrs.LazVlr.new_for_compression(6, las.point_format.num_extra_bytes, True)
    header = las.header.copy()
    header.vlrs.insert(0, laspy.VLR("copc", 1, "", bytes(160)))
    header.vlrs.append(laspy.VLR("laszip encoded", 22204, "", codec.record_data()))
    header.update(las.points)
    header.set_compressed(True)
    header.write_to(file := io.BytesIO())
    start = file.tell()
    encoder = lazrs.LasZipCompressor(file, codec)
    encoder.compress_chunks([las.points.array[rows].tobytes() for rows in nodes.values()])
    encoder.done()
    file.seek(start)
    sizes = [size for points, size in lazrs.read_chunk_table(file, codec) if points]
    places = start + 8 + np.cumsum(sizes) - sizes
    entries = {
        key: struct.pack("<4iQ2i", *key, place, size, len(rows))
        for (key, rows), place, size in zip(nodes.items(), places, sizes, strict=True)
    }
    end, pages, further, links = file.seek(0, io.SEEK_END), _pages(nodes), b"", b""
    for root in sorted(pages)[1:]:
        page = b"".join(entries[key] for key in pages[root])
        links += struct.pack("<4iQ2i", *root, end + 60 + len(further), len(page), -1)
        further += page
    first = b"".join(entries[key] for key in pages[0, 0, 0, 0]) + links
    file.write(struct.pack("<H16sHQ32s", 0, b"copc", 1000, len(further + first), b"") + further + first)
    file.seek(235)
    file.write(struct.pack("<QI", end, 1))
    file.seek(375 + 54)
    file.write(struct.pack("<5d2Q", *(low + side / 2), side / 2, side / 128, end + 60 + len(further), len(first)))
    path.write_bytes(file.getvalue())
