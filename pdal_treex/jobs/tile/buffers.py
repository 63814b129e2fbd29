"""How much is loaded round a tile or a block: what the stages ask for, as far as the memory allows."""

from __future__ import annotations

from dataclasses import dataclass

from ...cloud.array_types import Runs
from ...cloud.buffers import Buffer
from ...crowns import crown_buffer
from ...settings import Settings
from ...stems import stem_buffer
from ...survey.grid import RunIndex, Window, inside, widened
from ...survey.sizing import bytes_for
from ...terrain import terrain_reach

_WIDENINGS = (1, 1.5, 2.5)  # Multiples of the buffer, tried in turn while a crown reaches its edge.
_CHEAP_POINTS = 500_000  # So many more may be loaded for the terrain's sake.


@dataclass(frozen=True)
class StemWindow:
    """The points in which a block seeks its stems."""

    window: Window
    around: Runs  # The window, and one cell beyond it.
    for_terrain: Runs  # The window, and perhaps far more.

    @property
    def runs(self) -> Runs:
        return self.around[inside(self.around, self.window)]


@dataclass(frozen=True)
class TileBuffers:
    index: RunIndex
    metres: float  # The buffer that the user has asked for.
    memory: float
    settings: Settings

    def wanted(self, stated: Buffer) -> int:
        """The cells that a stage would like round a core."""
        return self.index.grid.cells_for(stated.wanted * self.metres)

    def cells(self, core: Window, stated: Buffer) -> int:
        """The cells that a stage gets round a core."""
        least = self.index.grid.cells_for(stated.least * self.metres)
        for cells in range(self.wanted(stated), least, -1):
            if bytes_for(self._runs(core, cells)) <= self.memory:
                return cells
        return least

    def for_stems(self, core: Window) -> StemWindow:
        cells = self.cells(core, stem_buffer(self.settings.stems))
        return StemWindow(widened(core, cells), self._runs(core, cells + 1), self._for_terrain(core, cells))

    def for_crowns(self, core: Window) -> list[int]:
        """The buffers to try in turn, in cells."""
        first = self.cells(core, crown_buffer(self.settings.crowns))
        return sorted({max(self.index.grid.cells_for(factor * self.metres), first) for factor in _WIDENINGS})

    def _for_terrain(self, core: Window, cells: int) -> Runs:
        """Sparse ground is bridged from afar, and there the further points cost little."""
        usual = self._runs(core, cells)
        wide = self._runs(core, max(cells, self.index.grid.cells_for(terrain_reach(self.settings.terrain))))
        further_points = wide["count"].sum() - usual["count"].sum()
        return wide if further_points <= _CHEAP_POINTS and bytes_for(wide) <= self.memory else usual

    def _runs(self, core: Window, cells: int) -> Runs:
        return self.index.runs_in(widened(core, cells))
