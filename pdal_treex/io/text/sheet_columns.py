"""The headings by which field sheets and tables of plots name their columns.

They follow the US (FIA), German, French, Spanish and Nordic national inventories, and ForestGEO's censuses.
"""

from __future__ import annotations

from .headings import Column
from .species_names import SPECIES_COLUMNS
from .units import DEGREES, METRES, NUMBER, PER_HECTARE, SQUARE_METRES, SQUARE_METRES_PER_HECTARE

LARGEST_COORDINATE = 1e9  # No map reaches this far.
LARGEST_RADIUS = 1_000.0  # Of a round plot, in metres or in the scan's unit.
_COORDINATE_UNITS = {**METRES, "deg": -1, "degrees": -1, "dd": -1, "wgs84": -1}  # Degrees have no length.
_NO = "(id|no|nr|nro|num|number|nummer|numero|ndeg|name|code|tag)"
_PLOT = (
    "plot|sampleplot|probeflache|probekreis|stichprobe(npunkt)?|flache|placette|parcela|estadillo|provyta|yta|koeala"
    "|proveflate|flate|proefvlak|powierzchnia|plocha"
)
_TREE = "tree|baum|arbre|tige|arbol|arvore|pie|albero|trad|tre|puu|boom|drzewo|strom"
_AT_BREAST_HEIGHT = "(13|130|13m|130m|130cm|137|bh|breastheight|atbreastheight)"
# Only English headings may mean inches.
METRIC_DBH = "m?bhd|dap|dhp|dn1?|d13m?|d130|dhb|lpm|dbhob|durchmesser|brusthohendurchmesser|diametre|diametro(normal)?"
METRIC_GIRTH = "c13|c130|cap|umfang|bhu|circonference|circunferencia|perimetro|omkrets"
_YEAR = r"\d{0,4}"


def _axis(name: str, partner: str, compass: str, others: str) -> Column:
    patterns = (
        f"{name}(coord(inate)?)?",
        f"{compass}(ing)?|{compass[0]}|(pos|utm|coord|tree|stem|g|p|point){name}|{name}(pos|utm|tree|stem)|{others}",
        rf"utm({compass}(ing)?|{compass[0]})|{name}(local|rel|koord(inate)?|l93|lambert\d*|utm\d+n?)|local{name}",
    )
    return Column(name, patterns, _COORDINATE_UNITS, partner=partner, is_key=True)


def _centre(axis: str, partner: str, compass: str) -> Column:
    pattern = f"(plot)?(centre|center|plot)({axis}|{compass})|({axis}|{compass})(centre|center|plot)"
    return Column(f"centre_{axis}", pattern, _COORDINATE_UNITS, partner=f"centre_{partner}", takes_first=True)


PLOT = Column(
    "plot", (f"plot{_NO}?", f"({_PLOT}){_NO}?|{_NO}({_PLOT})|idp|tnr|trakt", "pltcn"), takes_first=True, is_key=True
)
COORDINATES = (
    _axis("x", "y", "east", "rechtswert|rw|ost|este"),
    _axis("y", "x", "north", "hochwert|hw|nord|norr|norte"),
    _centre("x", "y", "easting"),
    _centre("y", "x", "northing"),
    Column(
        "longitude", "(decimal|gps|plot)?(longitude|longitud|long|lon|lng)(dd|wgs84)?", DEGREES, ["deg"], (-180, 360)
    ),
    Column("latitude", "(decimal|gps|plot)?(latitude|latitud|lat)(dd|wgs84)?", DEGREES, ["deg"], (-90, 90)),
)
# A GeoDataFrame's points come as x and y in its own system, and in these columns as degrees in WGS 84.
GEOMETRY_DEGREES = ("geometry_longitude", "geometry_latitude")
FACTOR = Column(
    "baf",
    "baf|basalareafactor|prismfactor|(zahl|zaehl)(faktor|breite)|zbf|relascopefactor|facteurrelascopique",
    SQUARE_METRES_PER_HECTARE,
    limits=(0.1, 50),
    takes_first=True,
    may_be_constant=True,
)
_RADIUS = "(plot|subplot|circle|probekreis)?(radius|rayon|radio|raio|radie|sade)"
_AREA = "(plot|subplot|sample)(area|size)|flachengrosse"

SHEET_COLUMNS = (
    PLOT,
    Column("subplot", f"subp(lot)?{_NO}?|enr|ecke|traktecke|subparcela|sousplacette", takes_first=True, is_key=True),
    *COORDINATES,
    *(Column(name, name.replace("_", ""), DEGREES, ["deg"]) for name in GEOMETRY_DEGREES),
    Column(
        "bearing",
        "azimuth?|bearing|azi?|azm|angle|direction|richtung|winkel|rumbo|azimute|riktning|suunta|retning",
        DEGREES,
        partner="distance",
        is_key=True,
    ),
    Column(
        "distance",
        "(horizontal|horiz|hor|h)?(distance|dist|distanz|entfernung)|hd|hori|abstand|distancia?|avstand|etaisyys",
        METRES,
        partner="bearing",
        is_key=True,
    ),
    Column(
        "dbh",
        (
            f"dbh{_YEAR}",
            f"({METRIC_DBH}|dia|diam|diameter|d)({_AT_BREAST_HEIGHT}|{_YEAR})(?<!dn2)",
            r"(?!.*(crown|prev|old|kron))\w*(dbh|bhd)|(stem|tree|trunk)(diameter|diam)|dbh(current|new|now|measured)",
        ),
        METRES,
    ),
    Column("dbh2", "dn2", METRES, partner="dbh"),
    Column(
        "girth",
        f"({METRIC_GIRTH}|gbh|(stem|tree)?(girth|circumference|circ))({_AT_BREAST_HEIGHT}|{_YEAR})",
        METRES,
    ),
    Column(
        "height",
        (
            f"(tree|total|tot)?(height|ht|hgt|h){_YEAR}",
            "h(tot|total)|heighttotal|m?(baum)?(hohe|hoehe)|hauteur(totale)?|altura(total)?|altezza|hojd|hoyde|hojde"
            f"|pituus|hoogte|wysokosc|vyska|высота|actualht{_YEAR}",
            r"(?!.*(crown|base|dbh|breast|stump|bole|stem|merch|instrument|ground|measure|pom|canopy))\w+height",
        ),
        METRES,
        takes_first=True,
    ),
    *SPECIES_COLUMNS,
    Column("dead", "(is|field)?dead|tot|abgestorben|mort|muerto", takes_first=True),
    Column("alive", "(is)?(alive|live|living)|lebend|vivant|vivo", takes_first=True),
    Column(
        "status",
        (f"statuscd|(tree|stem|life)?status(code)?{_YEAR}", "dfstatus|veget|livedead|statut"),
        takes_first=True,
    ),
    Column(
        "condition",
        ("(tree)?condition|state|vitality|health|zustand|etat|estado|tila", "notes?|remarks?|comments?|bemerkung(en)?"),
        takes_first=True,
    ),
    Column(
        "per_hectare",
        "(n|stems|trees|stammzahl|tiges|pies)(ha|hectare|ac|acre)|tph|tpa(unadj)?|exp(ansion)?(factor|f|fac)|w",
        PER_HECTARE,
        assumed=["1/ha"],
        limits=(0, 1e5),
        takes_first=True,
        implied_units={r"tpa\w*|\w+(ac|acre)": "1/ac", r"tph|\w+(ha|hectare)": "1/ha"},
    ),
    FACTOR,
    Column("radius", _RADIUS, METRES, limits=(0.5, LARGEST_RADIUS), takes_first=True, may_be_constant=True),
    Column("area", (_AREA, "area"), SQUARE_METRES, ["m²", "ha"], (10, 1e6), takes_first=True, may_be_constant=True),
    Column(
        "count",
        "(tree|stem)?count|(n|no|number)(of)?(trees|stems)|tally|anzahl|effectif|antal",
        NUMBER,
        limits=(0, 1e4),
    ),
    Column("year", "invyr|year|census(id|no)?|jahr|annee|campagne|ano", takes_first=True),
    Column("stem", f"stem{_NO}?|stamm(nr)?|fuste|brin", takes_first=True),
)
TREE_ID = Column(
    "id",
    (
        "tree(id|no|nr|number)",
        "id",
        f"(tree)?tag(no|nr|id|number)?|({_TREE}){_NO}?|({_NO}|n)({_TREE})|bnr",
        "name|label|number|no|nr|num|nummer|numero|ndeg|n",
        r"(?!plot|stem|quadrat|site|stand|sp|census|grid|acid|humid|valid)\w+id",
    ),
    takes_first=True,
)
KNOWN_ID = Column("id", ("knownid", *TREE_ID.ranked_patterns), takes_first=True)  # As our own tree tables have it.

PLOT_DESIGN_COLUMNS = (
    Column("radius", (_RADIUS, "r"), METRES, takes_first=True, may_be_constant=True),
    Column("max_radius", "max(imum)?radius|radiusmax", METRES, ["m"], (0.5, LARGEST_RADIUS), may_be_constant=True),
    Column("area", (_AREA, "area|surface|superficie"), SQUARE_METRES, ["m²", "ha"], (10, 1e6), takes_first=True),
    FACTOR,
    Column("min_dbh", "(min|from|least)(dbh|bhd|dia|diameter|d)|(dbh|bhd|dia|d)(min|from|limit|threshold)", METRES),
)
