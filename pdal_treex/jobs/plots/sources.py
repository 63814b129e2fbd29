"""Which scans a run of `plots` has, and which plots lie in each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from ...errors import InputError
from ...io.conversion import index_at, is_las
from ...io.gis.areas import NamedArea
from ...io.indexes.vpc import VPC_SUFFIXES
from ...io.las.reading import read_header, stated_box
from ...io.remote import Source
from ...survey.sources import clouds_at
from ..labelled import finished_run

_SAME_GROUND = 0.5  # Of the smaller scan's box.


@dataclass(frozen=True)
class Scan:
    """One file, or a survey that several plots are cut from."""

    name: str
    sources: Sequence[Source]
    plots: Mapping[str, NamedArea | None]


def scans_of(
    given: Sequence[Source], plots: Mapping[str, NamedArea] | None, within: NamedArea | None
) -> tuple[list[Scan], list[str]]:
    """And notes. If no plot bears a file's name, the files are one survey."""
    sources = list(dict.fromkeys(own for source in given for own in _members(source)))
    if not sources:
        raise InputError("There is no input. Name at least one file or folder.")
    names = _names(sources)
    if plots is None:
        return [Scan(name, [source], {name: within}) for name, source in zip(names, sources, strict=True)], []
    if len(sources) == 1 or not set(names) & set(plots):
        _check_apart(sources)
        return [Scan(names[0] if len(sources) == 1 else "survey", sources, plots)], []
    left = [
        ("These scans have no boundary of their name, and are left out", [name for name in names if name not in plots])
    ]
    left.append(("These plots have no scan of their name", [name for name in plots if name not in names]))
    scans = [
        Scan(name, [source], {name: plots[name]}) for name, source in zip(names, sources, strict=True) if name in plots
    ]
    return scans, [f"{said}: {', '.join(own)}." for said, own in left if own]


def _members(source: Source) -> list[Source]:
    """A file that is missing stays in, and fails later with the others that can't be read."""
    if source.suffix.lower() in VPC_SUFFIXES or finished_run(source) or index_at(source):
        return [source]
    return sorted((own.resolve() if isinstance(own, Path) else own for own in clouds_at(source)), key=str)


def _names(sources: Sequence[Source]) -> list[str]:
    """Without the extension. Files of one name in several folders get their folder's before it."""
    names = [(own.parent if own.name == "ept.json" else own).stem.removesuffix(".copc") for own in sources]
    counts = Counter(map(str.casefold, names))
    names = [
        f"{own.parent.name}_{name}" if counts[name.casefold()] > 1 else name
        for name, own in zip(names, sources, strict=True)
    ]
    for (name, source), (other, twin) in combinations(zip(map(str.casefold, names), sources, strict=True), 2):
        if name == other:
            raise InputError(f"{source} and {twin} would give two plots of one name. Rename one, or leave it out.")
    return names


def _check_apart(sources: Sequence[Source]) -> None:
    import shapely

    boxes = {}
    for source in sources[: 200 * (len(sources) > 1)]:
        with suppress(InputError):
            if is_las(source) and (box := stated_box(source, read_header(source))):
                boxes[source] = shapely.box(*box)
    for (source, box), (other, rival) in combinations(boxes.items(), 2):
        if box.intersection(rival).area > _SAME_GROUND * min(box.area, rival.area):
            raise InputError(
                f"{source.name} and {other.name} cover the same ground, and no plot of --plots bears a file's name. If "
                "each is a plot, name the plots as the files, or give one boundary for all with --within. If they are "
                "one survey, label it with `pdal-treex tile`, and give that folder."
            )
