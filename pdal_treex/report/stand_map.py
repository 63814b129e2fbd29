"""The map of a survey's stands, coloured by a figure."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..cloud.arrays import Array
from ..stand.plots import Plot
from . import svg
from .charts import Style, legend, round_step
from .map_frames import MapFrame, in_metres
from .map_labels import LabelSpace
from .markup import card, counted, escaped, shortened, small_print
from .quantities import FIGURES, column_heading
from .tree_sections import row_id

# The first that any stand has gives the colours.
_COLOURED_BY = ("stem_volume", "basal_area", "top_height", "canopy_cover")
_RAMP = ("#f7fae0", "#d9ecb0", "#addb8f", "#78c27c", "#41a062", "#177248")  # From low to high.
_NO_FIGURE = Style("no figure", "#d4d4d4")
_FIELD_PLOT = Style("plot", svg.WARN, is_hollow=True)
_MOST_MAPPED = 20_000  # Stands.
_FEW_STANDS = 40  # Their names can be so large that a phone shows the map whole.
_TOLERANCE = 0.4  # Pixels by which an outline may be simplified.


def stand_map_card(stands: Sequence[Plot], plots: Sequence[Plot]) -> str:
    import shapely

    if len(stands) > _MOST_MAPPED:
        return card(
            "Map of the stands", small_print(f"The {len(stands):,} stands are too many to draw: see trees.gpkg.")
        )
    values_of = {name: np.array([stand.figures[name].value for stand in stands]) for name in _COLOURED_BY}
    name = next((name for name, values in values_of.items() if np.isfinite(values).any()), _COLOURED_BY[0])
    classes, styles = _classes(values_of[name], name)

    are_few = len(stands) <= _FEW_STANDS
    outlines = in_metres(np.array([stand.outline for stand in stands], object), stands[0].unit)
    frame = MapFrame.around(shapely.get_coordinates(outlines), most_height=470 if are_few else 820)
    elements = []
    simplified = shapely.simplify(outlines, _TOLERANCE / frame.scale)
    for stand, outline, number in zip(stands, simplified, classes.tolist(), strict=True):
        shape = f'<path class="stand" d="{frame.steps_round(outline)}" fill="{styles[number].colour}"/>'
        elements.append(f'<a href="#{row_id("stand", stand.name)}"><title>{escaped(stand.name)}</title>{shape}</a>')
    if plots:
        circles = shapely.simplify([in_metres(plot.outline, plot.unit) for plot in plots], _TOLERANCE / frame.scale)
        elements.append(svg.path(frame.steps_round(circles), _FIELD_PLOT.colour, width=1.3))

    font_size = 18 if are_few else 11
    space = LabelSpace(frame, font_size)
    for row in np.argsort(-shapely.area(outlines), kind="stable").tolist():
        x, y = frame.pixels(_middle_of(simplified[row]))
        # Among many stands, a name that has moved would pass for a neighbour's.
        elements.append(space.label_on(x, y, shortened(stands[row].name), may_move=are_few))

    drawing = svg.drawing(
        [*elements, *frame.foot()],
        width=frame.width,
        height=frame.height,
        label="Map of the stands",
        kind="map whole" if are_few else "map",
        font_size=font_size,
    )
    shown = [style for style in styles if style != _NO_FIGURE or (classes == len(styles) - 1).any()]
    unnamed = (
        f"The map has no room for {counted(space.left_out, 'name')}. trees.gpkg has all." if space.left_out else ""
    )
    return card(
        "Map of the stands",
        f'<figure class="sheet"><div class="scroll">{drawing}</div>',
        legend(shown + [_FIELD_PLOT] * bool(plots)),
        small_print(unnamed),
        "</figure>",
        remark=column_heading(name),
    )


def _middle_of(outline: object) -> Array:
    """Returns the centroid, or another place in the stand if that lies outside."""
    import shapely

    middle = shapely.centroid(outline)
    if not shapely.contains(outline, middle):
        middle = shapely.point_on_surface(outline)
    return shapely.get_coordinates(middle)[0]


def _classes(values: Array, name: str) -> tuple[Array, list[Style]]:
    """Returns each stand's class, and the classes' styles. The limits are round, and the last class has no figure."""
    figure = FIGURES[name]
    is_known = np.isfinite(values)
    if not is_known.any():
        return np.zeros(len(values), int), [_NO_FIGURE]
    step = round_step(max(np.ptp(values[is_known]) / (len(_RAMP) - 1), 1))
    first = values[is_known].min() // step
    count = int(values[is_known].max() // step - first) + 1
    colours = np.rint(np.linspace(0, len(_RAMP) - 1, count)).astype(int) if count > 1 else [2]
    styles = []
    for number, colour in enumerate(colours):
        low = (first + number) * step
        styles.append(Style(f"{low:,g} to {low + step:,g} {figure.unit}", _RAMP[colour]))
    return np.where(is_known, np.nan_to_num(values) // step - first, count).astype(int), [*styles, _NO_FIGURE]
