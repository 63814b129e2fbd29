"""Tells other libraries' objects apart without importing the libraries, some of which are optional."""

from __future__ import annotations

import sys


def is_instance(value: object, module: str, class_name: str) -> bool:
    """No object can be of a library that isn't loaded."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, getattr(library, class_name, ()))


def is_from(value: object, *packages: str) -> bool:
    """Whether the value's class, or one that it derives from, belongs to one of the packages."""
    return any(kind.__module__.partition(".")[0] in packages for kind in type(value).__mro__)


def is_a_data_frame(value: object) -> bool:
    return is_instance(value, "pandas", "DataFrame")


def is_a_geo_frame(value: object) -> bool:
    """A GeoDataFrame that has lost its geometry is a plain table."""
    return is_instance(value, "geopandas", "GeoDataFrame") and hasattr(value, "geometry")


def is_a_shape(value: object) -> bool:
    return is_instance(value, "shapely", "Geometry")


def type_name(value: object) -> str:
    """The value's type for a message, as in "a pandas Series"."""
    if value is None:
        return "None"
    package = type(value).__module__.partition(".")[0]
    name = type(value).__name__
    if package not in ("builtins", "pdal_treex", "__main__"):
        name = f"{package} {name}"
    return f"an {name}" if name[0] in "aeioAEIO" else f"a {name}"
