"""How QGIS draws our layers when it opens them, as the QML that it keeps in a GeoPackage."""

from __future__ import annotations

from collections.abc import Mapping
from xml.sax.saxutils import quoteattr

_INK, _GREEN, _WARN, _BLUE, _FAINT = (
    "30,42,36,255",
    "47,107,74,255",
    "196,86,10,255",
    "36,103,184,255",
    "150,158,153,255",
)


def _options(values: Mapping[str, str]) -> str:
    return "".join(f'<Option type="QString" name="{name}" value={quoteattr(own)}/>' for name, own in values.items())


def _symbol(kind: str, number: int, values: Mapping[str, str], expressions: Mapping[str, str]) -> str:
    active = '<Option type="bool" name="active" value="true"/><Option type="int" name="type" value="3"/>'
    driven = "".join(
        f'<Option type="Map" name="{name}">{active}{_options({"expression": own})}</Option>'
        for name, own in expressions.items()
    )
    return (
        f'<symbol type="{kind}" name="{number}" alpha="1"><layer class="Simple{kind.title()}" enabled="1">'
        f'<Option type="Map">{_options(values)}</Option><data_defined_properties><Option type="Map">'
        f'<Option type="Map" name="properties">{driven}</Option>{_options({"type": "collection"})}'
        "</Option></data_defined_properties></layer></symbol>"
    )


def _document(renderer: str, label: str = "", size: int = 8, most_scale: int = 0) -> str:
    labels = (
        f'<labeling type="simple"><settings><text-style fieldName="{label}" fontSize="{size}" textColor="{_INK}">'
        '<text-buffer bufferDraw="1" bufferSize="0.7" bufferColor="255,255,255,255"/></text-style>'
        f'<placement placement="0" dist="1.5"/><rendering obstacle="0" '
        f'scaleVisibility="{int(most_scale > 0)}" scaleMin="0" scaleMax="{most_scale}"/></settings></labeling>'
    )
    return f'<qgis version="3.22" labelsEnabled="{int(bool(label))}">{renderer}{labels * bool(label)}</qgis>'


def _areas(values: Mapping[str, str], fill: str = "") -> str:
    symbol = _symbol("fill", 0, values, {"fillColor": fill} if fill else {})
    return f'<renderer-v2 type="singleSymbol"><symbols>{symbol}</symbols></renderer-v2>'


def _dots(kind: str, colours: Mapping[str, str], dbh: str) -> str:
    """Coloured by an expression, and larger with the DBH."""
    categories = "".join(
        f'<category value="{name}" label="{name}" symbol="{number}" render="true"/>'
        for number, name in enumerate(colours)
    )
    size, rim = (
        {"size": f"1.4 + 5 * min(coalesce({dbh}, 0.1), 1.2)"},
        {"outline_color": "255,255,255,255", "size": "2.4"},
    )
    symbols = "".join(
        _symbol("marker", number, {"color": own, **rim}, size) for number, own in enumerate(colours.values())
    )
    head = f'<renderer-v2 type="categorizedSymbol" attr={quoteattr(kind)}>'
    return f"{head}<categories>{categories}</categories><symbols>{symbols}</symbols></renderer-v2>"


_STEM_KINDS = (
    "CASE WHEN NOT counted THEN 'not counted' WHEN broken THEN 'broken' "
    "WHEN dbh_estimated_m IS NOT NULL THEN 'DBH estimated' ELSE 'DBH measured' END"
)
_STEM_COLOURS = {"DBH measured": _INK, "DBH estimated": _BLUE, "broken": _WARN, "not counted": _FAINT}
_FATE_COLOURS = {"survivor": _GREEN, "gone": _WARN, "new": _BLUE, "unseen": _FAINT}
_BY_HEIGHT = "color_hsl(75 + 2 * min(coalesce(height_m, 0), 40), 40, 88 - 1.2 * min(coalesce(height_m, 0), 40))"
STYLES = {
    "stems": _document(_dots(_STEM_KINDS, _STEM_COLOURS, "dbh_estimated_m, dbh_m"), "tree_id", most_scale=400),
    "crowns": _document(_areas({"style": "no", "outline_color": "47,107,74,70", "outline_width": "0.1"})),
    "crowns_from_above": _document(
        _areas({"color": "140,185,150,255", "outline_color": "255,255,255,255"}, _BY_HEIGHT)
    ),
    "plots": _document(_areas({"style": "no", "outline_color": _WARN, "outline_width": "0.6"}), "plot", 12),
    "change": _document(_dots("fate", _FATE_COLOURS, "after_dbh_m, before_dbh_m")),
}
