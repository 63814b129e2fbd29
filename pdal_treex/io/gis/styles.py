"""How QGIS draws our layers when it opens them, as the QML that it keeps in a GeoPackage or beside a raster."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from xml.sax.saxutils import quoteattr

import numpy as np

from ...cloud.arrays import Array

# Red, green, blue and opacity.
_INK = "30,42,36,255"
_GREEN = "47,107,74,255"
_SHEER_GREEN = "47,107,74,70"
_PALE_GREEN = "140,185,150,255"
_ORANGE = "196,86,10,255"
_BLUE = "36,103,184,255"
_GREY = "150,158,153,255"
_WHITE = "255,255,255,255"


def _options(values: Mapping[str, str]) -> str:
    return "".join(f'<Option type="QString" name="{name}" value={quoteattr(value)}/>' for name, value in values.items())


def _symbol(kind: str, number: int, properties: Mapping[str, str], expressions: Mapping[str, str]) -> str:
    """A "fill" or a "marker". `expressions` are the properties that QGIS computes for each feature."""
    active = '<Option type="bool" name="active" value="true"/><Option type="int" name="type" value="3"/>'
    computed = "".join(
        f'<Option type="Map" name="{name}">{active}{_options({"expression": expression})}</Option>'
        for name, expression in expressions.items()
    )
    return (
        f'<symbol type="{kind}" name="{number}" alpha="1"><layer class="Simple{kind.title()}" enabled="1">'
        f'<Option type="Map">{_options(properties)}</Option><data_defined_properties><Option type="Map">'
        f'<Option type="Map" name="properties">{computed}</Option>{_options({"type": "collection"})}'
        "</Option></data_defined_properties></layer></symbol>"
    )


def _document(renderer: str, *, label_column: str = "", font_size: int = 8, labels_up_to_scale: int = 0) -> str:
    """A layer's whole style. With `labels_up_to_scale=400`, the labels show only at 1:400 and closer."""
    if not label_column:
        return f'<qgis version="3.22" labelsEnabled="0">{renderer}</qgis>'
    labels = (
        '<labeling type="simple"><settings>'
        f'<text-style fieldName="{label_column}" fontSize="{font_size}" textColor="{_INK}">'
        f'<text-buffer bufferDraw="1" bufferSize="0.7" bufferColor="{_WHITE}"/></text-style>'
        '<placement placement="0" dist="1.5"/><rendering obstacle="0" '
        f'scaleVisibility="{int(labels_up_to_scale > 0)}" scaleMin="0" scaleMax="{labels_up_to_scale}"/>'
        "</settings></labeling>"
    )
    return f'<qgis version="3.22" labelsEnabled="1">{renderer}{labels}</qgis>'


def _areas(properties: Mapping[str, str], *, fill_expression: str = "") -> str:
    expressions = {"fillColor": fill_expression} if fill_expression else {}
    symbol = _symbol("fill", 0, properties, expressions)
    return f'<renderer-v2 type="singleSymbol"><symbols>{symbol}</symbols></renderer-v2>'


def _dots(category_expression: str, colours: Mapping[str, str], *, dbh_columns: str) -> str:
    """Draws trees as dots, coloured by category. They grow with the first of `dbh_columns` that has a value."""
    size = f"1.4 + 5 * min(coalesce({dbh_columns}, 0.1), 1.2)"
    categories = ""
    symbols = ""
    for number, (category, colour) in enumerate(colours.items()):
        categories += f'<category value="{category}" label="{category}" symbol="{number}" render="true"/>'
        properties = {"color": colour, "outline_color": _WHITE, "size": "2.4"}
        symbols += _symbol("marker", number, properties, expressions={"size": size})
    return (
        f'<renderer-v2 type="categorizedSymbol" attr={quoteattr(category_expression)}>'
        f"<categories>{categories}</categories><symbols>{symbols}</symbols></renderer-v2>"
    )


_STEM_CATEGORY = (
    "CASE WHEN NOT counted THEN 'not counted' WHEN broken THEN 'broken' "
    "WHEN dbh_estimated_m IS NOT NULL THEN 'DBH estimated' ELSE 'DBH measured' END"
)
_STEM_COLOURS = {"DBH measured": _INK, "DBH estimated": _BLUE, "broken": _ORANGE, "not counted": _GREY}
_FATE_COLOURS = {"survivor": _GREEN, "gone": _ORANGE, "new": _BLUE, "unseen": _GREY}
_COLOUR_BY_HEIGHT = "color_hsl(75 + 2 * min(coalesce(height_m, 0), 40), 40, 88 - 1.2 * min(coalesce(height_m, 0), 40))"

_RAMP = ("247,250,224,255", "199,227,160,255", "128,194,124,255", "56,145,96,255", "10,84,62,255")  # From low to high.


def _ramp_limits(values: Array) -> list[float]:
    """Round limits for the classes of `_RAMP`, from 0 to above nearly all the values."""
    known = values[np.isfinite(values)]
    step = max(float(np.percentile(known, 98)) if len(known) else 0, 1) / len(_RAMP)
    power = 10 ** np.floor(np.log10(step))
    step = power * next(factor for factor in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if factor * power >= step)
    return (step * np.arange(len(_RAMP) + 1)).tolist()


def stands_style(column: str, unit: str, values: Array) -> str:
    """Colours the stands by a column that has these values. A stand without a value is hollow."""
    limits = _ramp_limits(values)
    rules = {f'"{column}" IS NULL': ("no figure", "0,0,0,0")}
    for colour, (low, high) in zip(_RAMP, pairwise(limits), strict=True):
        if high < limits[-1]:
            rules[f'"{column}" >= {low} AND "{column}" < {high}'] = f"{low:g} to {high:g} {unit}", colour
        else:
            rules[f'"{column}" >= {low}'] = f"{low:g} {unit} or more", colour
    listed = ""
    symbols = ""
    for number, (condition, (label, colour)) in enumerate(rules.items()):
        listed += f'<rule key="{number}" symbol="{number}" filter={quoteattr(condition)} label={quoteattr(label)}/>'
        symbols += _symbol("fill", number, {"color": colour, "outline_color": _INK, "outline_width": "0.3"}, {})
    renderer = (
        f'<renderer-v2 type="RuleRenderer"><rules key="all">{listed}</rules><symbols>{symbols}</symbols></renderer-v2>'
    )
    return _document(renderer, label_column="stand", font_size=10)


def map_style(unit: str, values: Array) -> str:
    """The style of a raster of totals, for a file beside it."""
    limits = _ramp_limits(values)
    classes = [
        (high, colour, f"{low:g} to {high:g} {unit}")
        for colour, (low, high) in zip(_RAMP, pairwise(limits), strict=True)
    ]
    return _raster_document([*classes[:-1], (np.inf, _RAMP[-1], f"{limits[-2]:g} {unit} or more")])


def extrapolated_style() -> str:
    """It is clear where the field plots cover the canopy, so that it can lie over a map."""
    return _raster_document([(0.5, "0,0,0,0", "like the field plots"), (1.0, "196,86,10,170", "extrapolated")])


def _raster_document(classes: Sequence[tuple[float, str, str]]) -> str:
    """Each class has its upper limit, its colour and its label."""
    items = ""
    for limit, colour, label in classes:
        *channels, opacity = map(int, colour.split(","))
        items += f'<item value="{limit}" color="#{bytes(channels).hex()}" alpha="{opacity}" label={quoteattr(label)}/>'
    return (
        '<qgis version="3.22"><pipe><rasterrenderer type="singlebandpseudocolor" band="1" opacity="1"><rastershader>'
        f'<colorrampshader colorRampType="DISCRETE">{items}</colorrampshader>'
        "</rastershader></rasterrenderer></pipe></qgis>"
    )


STYLES = {
    "stems": _document(
        _dots(_STEM_CATEGORY, _STEM_COLOURS, dbh_columns="dbh_estimated_m, dbh_m"),
        label_column="tree_id",
        labels_up_to_scale=400,
    ),
    "crowns": _document(_areas({"style": "no", "outline_color": _SHEER_GREEN, "outline_width": "0.1"})),
    "crowns_from_above": _document(
        _areas({"color": _PALE_GREEN, "outline_color": _WHITE}, fill_expression=_COLOUR_BY_HEIGHT)
    ),
    "plots": _document(
        _areas({"style": "no", "outline_color": _ORANGE, "outline_width": "0.6"}), label_column="plot", font_size=12
    ),
    "change": _document(_dots("fate", _FATE_COLOURS, dbh_columns="after_dbh_m, before_dbh_m")),
}
