"""What GDAL needs of us: its options, and names that it can take."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def gdal_options(**options: object) -> Iterator[None]:
    """Sets GDAL's options for a block, and points pip's rasterio to its own PROJ data.

    conda and PostGIS name their PROJ data in a variable. pip's rasterio would take that, and know no system.
    """
    import rasterio.env

    with rasterio.Env(**options):
        if bundled_data := rasterio.env.PROJDataFinder().search_wheel():
            rasterio.env.set_proj_data_search_path(bundled_data)
        yield


@contextmanager
def gdal_name(path: Path) -> Iterator[Path]:
    """Yields a name of the file that GDAL can open. It takes only UTF-8, so other folders are reached by a link."""
    folder = os.fspath(path.parent)
    is_utf8 = folder == folder.encode(errors="replace").decode()
    if is_utf8:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="pdal-treex-") as scratch:
        link = Path(scratch) / "folder"
        link.symlink_to(path.parent.absolute())
        yield link / path.name
