"""Finds what each column of a field sheet holds, by its name."""

from __future__ import annotations

import re

from ...errors import InputError
from .input_tables import InputTable

Roles = dict[str, int]  # The column for each role that the sheet has, such as "dbh".

_LENGTH_UNIT = "(_(m|dm|cm|ft))?"
_TREE_ID = (r"(tree|stem)_?(id|no|nr|number)", "id", "tag|tree|stem|name|label|number|no|nr", r"(?!plot_?id)\w+id")
# For each role, the patterns of its column's name in order of preference. Two columns of one pattern are refused.
_PATTERNS = {
    "x": (r"x(_m|_ft|_coord\w*)?", r"(easting|east|e|pos_x|utm_x)(_m|_ft)?"),
    "y": (r"y(_m|_ft|_coord\w*)?", r"(northing|north|n|pos_y|utm_y)(_m|_ft)?"),
    "bearing": (r"(azimuth?|bearing|azi?|angle|direction)(_(deg|degrees|gon|grad))?",),
    "distance": (rf"(horizontal_|h)?(distance|dist){_LENGTH_UNIT}",),
    "centre_x": (r"(plot_)?(centre|center|plot)_(x|easting)",),
    "centre_y": (r"(plot_)?(centre|center|plot)_(y|northing)",),
    "id": ("known_id", *_TREE_ID),
    "dbh": (r"dbh(_?(m|cm|mm|in))?", r"(?!crown)(\w+_)?(dbh|diameter|bhd)(_(m|cm|mm|in))?"),
}
# A sheet is of use without these roles, so of two columns of one pattern the first is taken.
_OPTIONAL_PATTERNS = {
    "height": (
        rf"((tree|total|field)_)?(height|ht|h){_LENGTH_UNIT}",
        rf"(?!.*(crown|base|dbh|breast|stump|bole|stem|merch|instrument|ground))\w+_height{_LENGTH_UNIT}",
    ),
    "plot": (r"plot(_?(id|no|nr|name|number))?",),
    "species": (r"(tree_)?(species|spp?|taxon)", r"(species|scientific|latin)_(code|name)"),
}


def find_roles(table: InputTable, *, ignore_known_id: bool) -> Roles:
    """Finds the columns. The roles always include either "x" and "y", or "bearing" and "distance"."""
    x_column = _only_column(table, _PATTERNS["x"])
    y_column = _only_column(table, _PATTERNS["y"])
    if x_column is None or y_column is None:
        sought = ["bearing", "distance", "centre_x", "centre_y", "id", "dbh"]
    else:
        sought = ["x", "y", "id", "dbh"]

    roles = {}
    for role in sought:
        patterns = _TREE_ID if role == "id" and ignore_known_id else _PATTERNS[role]
        column = _only_column(table, patterns)
        if column is not None:
            roles[role] = column
    for role, patterns in _OPTIONAL_PATTERNS.items():
        if columns := _matching_columns(table, patterns):
            roles[role] = columns[0]

    if "x" not in roles and not ("bearing" in roles and "distance" in roles):
        has = f"its columns are {', '.join(table.header)}" if table.header else "it has no header"
        raise InputError(
            f"{table.path} needs columns named x and y, or azimuth and distance, and {has}. "
            "Add a header such as: id,x,y,dbh_cm"
        )
    return roles


def _matching_columns(table: InputTable, patterns: tuple[str, ...]) -> list[int]:
    """The columns of the first pattern that matches any."""
    names = table.plain_names
    for pattern in patterns:
        columns = [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]
        if columns:
            return columns
    return []


def _only_column(table: InputTable, patterns: tuple[str, ...]) -> int | None:
    columns = _matching_columns(table, patterns)
    if len(columns) > 1:
        first, second = (table.plain_names[column] for column in columns[:2])
        raise InputError(f"{table.path} has both {first} and {second}. Keep one, or rename the other.")
    return columns[0] if columns else None
