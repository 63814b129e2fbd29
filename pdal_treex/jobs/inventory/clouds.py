"""The clouds that an inventory writes on request: a file for each tree, a coloured copy, and training data."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ...cloud.array_types import Table
from ...inventory.parts import forest_parts
from ...io.las.for_instance import write_for_instance
from ...io.las.tree_clouds import write_coloured
from ...io.outputs import Outputs
from ...io.tree_files import TreeFiles
from ...labelled.window import Window


@dataclass(frozen=True)
class CloudFiles:
    """Where each goes, or None if it isn't wanted."""

    tree_files: TreeFiles | None
    wood_only: bool
    trees: Path | None
    coloured: Path | None  # In tiles, it is a folder.
    for_instance: Path | None

    @classmethod
    def claimed(
        cls,
        outputs: Outputs,
        folder: Path,
        tree_files: TreeFiles | None,
        wood_only: bool,
        coloured: bool,
        for_instance: bool,
        in_tiles: bool,
    ) -> CloudFiles | None:
        """None if no cloud is wanted."""

        def new_folder(name: str) -> Path:
            outputs.claim_folder(folder / name)
            path = outputs.new(folder / name).absolute()  # Workers may start in another folder.
            path.mkdir()
            return path

        if not (tree_files or coloured or for_instance):
            return None
        coloured_path = None
        if coloured:
            coloured_path = new_folder("coloured") if in_tiles else outputs.new(folder / "coloured.laz")
        return cls(
            tree_files,
            wood_only,
            trees=new_folder("trees") if tree_files else None,
            coloured=coloured_path,
            for_instance=outputs.new(folder / "for_instance.laz") if for_instance else None,
        )

    def write(self, window: Window, table: Table) -> None:
        if self.coloured:
            path = self.coloured / f"{window.tile_name}.laz" if window.tile_name else self.coloured
            write_coloured(path, *window.core_records(), window.ids.short_ids(window.labels.trees[window.core]))
        if self.for_instance:
            _write_for_instance(self.for_instance, window)
        if self.trees and self.tree_files:
            labels = window.owned * window.wood() if self.wood_only else window.owned
            if labels.any():
                names = window.ids.ids_of(range(len(window.ids) + 1))
                header, parts = window.records_where(labels != 0)
                self.tree_files.write(
                    self.trees, header, parts, labels[labels != 0], names, table, window.cloud.unit_lengths
                )


def _write_for_instance(path: Path, window: Window) -> None:
    trees = window.labels.trees
    seeds = None if window.labels.are_seeds is None else trees * window.labels.are_seeds
    metres = window.cloud.metres(window.heights)
    classes, are_cut = forest_parts(window.cloud, metres, trees, seeds, window.wood(), window.settings)
    write_for_instance(path, *window.core_records(), window.ids.short_ids(trees), classes, are_cut)
