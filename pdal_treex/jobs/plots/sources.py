"""Which scans a run of `plots` has, and which plots lie in each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

from ...cloud.memory import working_bytes
from ...errors import InputError
from ...inventory.plot_designs import namesakes
from ...io.conversion import index_at, is_las
from ...io.gis.areas import NamedArea
from ...io.indexes.vpc import VPC_SUFFIXES
from ...io.las.reading import read_header, stated_box
from ...io.remote import Source, size_of
from ...labelled.survey import finished_run, is_survey
from ...survey.sources import clouds_at

_SAME_GROUND = 0.5  # The share of the smaller scan's box that two scans have in common.
_MOST_COMPARED = 200  # Files.
_BYTES_PER_STORED_BYTE = 12  # The memory for a file whose points can't be counted beforehand.


@dataclass(frozen=True)
class PlotScan:
    """One file, or a survey that several plots are cut from."""

    name: str
    sources: Sequence[Source]
    plots: Mapping[str, NamedArea | None]


def scans_of(
    named: Sequence[Source], plots: Mapping[str, NamedArea] | None, within: NamedArea | None
) -> tuple[list[PlotScan], list[str]]:
    """Returns the scans, and notes on what is left out. If no plot bears a file's name, the files are one survey."""
    sources = list(dict.fromkeys(member for source in named for member in _members(source)))
    if not sources:
        raise InputError("There is no input. Name at least one file or folder.")
    files = _by_name(sources)
    if plots is None:
        return [PlotScan(name, [file], {name: within}) for name, file in files.items()], []
    if len(files) == 1:
        return [PlotScan(next(iter(files)), sources, plots)], []
    plot_of = namesakes(files, plots)
    if not plot_of:
        _check_apart(sources)
        return [PlotScan("survey", sources, plots)], []

    notes = []
    if unbounded := [name for name in files if name not in plot_of]:
        notes.append(f"These scans have no boundary of their name, and are left out: {', '.join(unbounded)}.")
    if unscanned := [name for name in plots if name not in plot_of.values()]:
        notes.append(f"These plots have no scan of their name: {', '.join(unscanned)}.")
    return [PlotScan(name, [files[name]], {plot: plots[plot]}) for name, plot in plot_of.items()], notes


def bytes_for(scan: PlotScan) -> float:
    """The memory that labelling it in one piece would take. A survey takes all there is."""
    source = scan.sources[0]
    with suppress(InputError, OSError):  # Whoever reads it will say what is wrong.
        if len(scan.sources) > 1 or is_survey(source) or index_at(source):
            return float("inf")
        if not is_las(source):
            return _BYTES_PER_STORED_BYTE * size_of(source)
        points = read_header(source).point_count
        voxels = min(points, points // 4 + 2_000_000)
        square_metres = min(points, 2_000_000)
        return working_bytes(points, voxels, square_metres)
    return 0


def _members(source: Source) -> list[Source]:
    """A file that is missing stays in, and fails later with the others that can't be read."""
    if source.suffix.lower() in VPC_SUFFIXES or finished_run(source) or index_at(source):
        return [source]
    return sorted((file.resolve() if isinstance(file, Path) else file for file in clouds_at(source)), key=str)


def _by_name(sources: Sequence[Source]) -> dict[str, Source]:
    """A plot's name is its file's, without the extension. Files of the same name get their folder's as a prefix."""
    stems = [(file.parent if file.name == "ept.json" else file).stem.removesuffix(".copc") for file in sources]
    uses = Counter(map(str.casefold, stems))
    files = {}
    taken: dict[str, Source] = {}
    for stem, file in zip(stems, sources, strict=True):
        name = f"{file.parent.name}_{stem}" if uses[stem.casefold()] > 1 else stem
        namesake = taken.setdefault(name.casefold(), file)
        if namesake != file:
            raise InputError(f"{namesake} and {file} would give two plots of one name. Rename one, or leave it out.")
        files[name] = file
    return files


def _check_apart(sources: Sequence[Source]) -> None:
    import shapely

    boxes = {}
    for source in sources[:_MOST_COMPARED]:
        with suppress(InputError):
            bounds = stated_box(source, read_header(source)) if is_las(source) else None
            if bounds:
                boxes[source] = shapely.box(*bounds)
    for (source, box), (other, other_box) in combinations(boxes.items(), 2):
        if box.intersection(other_box).area > _SAME_GROUND * min(box.area, other_box.area):
            raise InputError(
                f"{source.name} and {other.name} cover the same ground, and no plot of --plots bears a file's name. If "
                "each is a plot, name the plots as the files, or give one boundary for all with --within. If they are "
                "one survey, label it with `pdal-treex tile`, and give that folder."
            )
