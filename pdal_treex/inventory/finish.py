"""The one place where a tree table gets its last columns and its notes, whichever job has measured it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..cloud.area import Area
from ..cloud.array_types import Table
from ..settings import Settings
from ..stems.limits import without_limits
from .broken import blank_if_cut_off, blank_whole_trees
from .checks import PointCounts, canopy_notes, size_notes, terrain_notes, unit_notes
from .field_sheet import FieldSheet
from .known import with_known_ids
from .proportions import check_unit_of_z
from .table import credit_user


@dataclass(frozen=True)
class TableContext:
    """What a table's rows don't say about the cloud that they were measured in."""

    settings: Settings
    unit: float  # Metres per unit of X and Y.
    units_stated: bool
    tally: PointCounts
    wkt: str | None = None  # The cloud's coordinate system, if its trees are new. Their proportions are then checked.
    is_corrected: bool = False
    new_trees: Sequence[int] = ()  # The ids of the trees that corrections made.
    known: FieldSheet | None = None
    within: Area | None = None  # Known stems outside it aren't missed.
    ends_low: bool | None = None  # Whether the scan ends beneath the crowns. A whole table shows that itself.


def finish(table: Table, context: TableContext) -> tuple[Table, list[str]]:
    """Returns the table as users get it, and the notes on it. The table that is given is changed."""
    settings = context.settings
    cloud = settings.cloud
    if context.wkt is not None and cloud.checks and not (cloud.vertical_unit or cloud.horizontal_unit):
        check_unit_of_z(table, context.unit, states_heights="VERT" in context.wkt)
    credit_user(table, context.new_trees)
    cut_off_notes = []
    if context.ends_low is None:
        cut_off_notes = blank_if_cut_off(table, settings.cloud.checks)
    elif context.ends_low:
        blank_whole_trees(table)
    known = context.known and context.known.in_system(context.wkt)
    table, notes = with_known_ids(table, known, context.unit, settings.stems, context.within)
    notes += cut_off_notes
    if not context.units_stated:
        notes += unit_notes(table)
    notes += terrain_notes(context.tally)
    if len(table) and not _leaves_trees_out(context):
        notes += canopy_notes(context.tally, settings)
    return table, notes + size_notes(table, settings)


def _leaves_trees_out(context: TableContext) -> bool:
    """Whether the user has dropped trees on purpose, which explains a canopy without them."""
    stems = context.settings.stems
    return context.is_corrected or context.known is not None or without_limits(stems) != stems
