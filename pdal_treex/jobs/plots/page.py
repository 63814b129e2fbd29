"""The page of several plots, with the links to each plot's files and the command that opens it in 3D."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from ... import __version__
from ...io.gis.areas import NamedArea
from ...io.provenance import flags_for
from ...io.remote import Source
from ...io.stand_options import Counting
from ...report.markup import Chapter, Link, escaped, plain_page, small_print
from ...report.stand import inventory_chapters
from ...report.tree_lists import PlotFiles, trees_html
from ...stand.plots import Plot
from ...stand.results import StandResults
from ...system.shells import command_line, flags, shortened
from .labelling import PlotsFolder
from .sources import PlotScan

_INVENTORIES = "inventories"  # The commands write each scan's own inventory into a folder in this one.
_SHARED_FILES = ("inventory.xlsx", "plots.csv", "trees.csv", "trees.gpkg")


def page_html(results: StandResults, notes: Sequence[str], name: str, files: Mapping[str, PlotFiles]) -> str:
    chapters = inventory_chapters(results, notes, links_trees=False)
    chapters.append(Chapter("Tree lists", "trees", trees_html(results, links_trees=False, files=files)))
    footer = small_print(
        f"Made by pdal_treex {__version__}. In this page's folder:", *(Link(file, file) for file in _SHARED_FILES)
    )
    first = next((plot for plot in results.plots if files[plot.name].command), None)
    if first:
        footer += small_print(
            f"To see plot {first.name} in 3D and correct it, run this where you ran pdal-treex plots. "
            "The other plots have their commands under their trees."
        )
        footer += f"<pre>{escaped(files[first.name].command)}</pre>"
    return plain_page("Forest inventory", name, footer, chapters)


@dataclass(frozen=True)
class PlotCommands:
    """What it takes to run `inventory` on a plot's scan as `plots` has measured it."""

    work: PlotsFolder
    named_sources: Sequence[Source]  # As the user gave them.
    counting: Counting
    scans: Sequence[PlotScan]
    labelled: Mapping[str, Sequence[Source]]  # Where each scan's ids are, by its name.

    def files_by_plot(self, results: StandResults) -> dict[str, PlotFiles]:
        scan_of = {name: scan for scan in self.scans for name in scan.plots}
        return {plot.name: self._files(plot, scan_of[plot.name]) for plot in results.plots}

    def _files(self, plot: Plot, scan: PlotScan) -> PlotFiles:
        output = self.work.path / _INVENTORIES / scan.name
        source = self._labelled_source(scan)
        links = []
        for title, path in (("Its labelled scan", source), ("Its own report, in 3D", output / "report.html")):
            if isinstance(path, Path) and path.exists() and path.absolute().drive == self.work.path.drive:
                relative = Path(os.path.relpath(path, self.work.path)).as_posix()
                links.append(Link(title, quote(os.fsencode(relative))))
        if source is None:
            return PlotFiles(links)
        words = ["pdal-treex", "inventory", shortened(source), shortened(output), *self._options(plot, scan)]
        return PlotFiles(links, command_line(words))

    def _labelled_source(self, scan: PlotScan) -> Source | None:
        """`inventory` takes one file or folder. Labelled tiles that the user has named one by one have neither."""
        for sources in (self.labelled[scan.name], self.named_sources):
            if len(sources) == 1:
                return sources[0]
        return None

    def _options(self, plot: Plot, scan: PlotScan) -> list[str]:
        counting = self.counting
        options: dict[str, object] = {"id": self.work.id, "area": counting.area, "min-dbh": counting.min_dbh}
        words = flags(options) + self._boundary_options(plot, scan)
        if self.work.id:  # Our own copies record their settings.
            words += flags_for(self.work.settings, self.work.settings.given)
        return words

    def _boundary_options(self, plot: Plot, scan: PlotScan) -> list[str]:
        area: NamedArea | None = scan.plots[plot.name]
        if area is None:
            return []
        numbers = area.numbers
        if len(scan.plots) == 1 and plot.boundary.radius:  # The file's other plots have no place in this scan.
            numbers = (plot.boundary.shape.x, plot.boundary.shape.y, plot.boundary.radius)
        if numbers:
            return flags({"within": ",".join(f"{number:.12g}" for number in numbers)})
        option = "within" if area is self.counting.within else "plots"
        return flags({option: shortened(area.path)}) + [f"--columns={choice}" for choice in area.columns]
