"""What GDAL needs of us: its options, and names that it can take."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def gdal_options(**options: object) -> Iterator[None]:
    """conda and PostGIS name their PROJ data in a variable. pip's rasterio would take that, and know no system."""
    import rasterio.env

    with rasterio.Env(**options):
        if own_data := rasterio.env.PROJDataFinder().search_wheel():
            rasterio.env.set_proj_data_search_path(own_data)
        yield


@contextmanager
def gdal_name(path: Path) -> Iterator[Path]:
    """GDAL takes only UTF-8, so a folder with another name is reached through a link."""
    if (folder := os.fspath(path.parent)) == folder.encode(errors="replace").decode():
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="pdal-treex-") as scratch:
        (link := Path(scratch) / "folder").symlink_to(path.parent.absolute())
        yield link / path.name
