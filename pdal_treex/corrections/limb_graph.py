"""The supervoxels round a place and the edges between them, with what a path pays for each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _native
from ..cloud.array_types import Labels, Mask, Metres, Rows, Ticks
from ..cloud.arrays import Array, group_numbers, split
from ..cloud.patch import TICKS, VOXEL
from .link_prices import link_prices

UNREACHED = 300.0  # The cost of what no path reaches.

# A click has to be quick, so a large graph is made coarser.
_CELL = 4 * VOXEL  # Metres. The graph's size is counted in cubes of this side.
_MOST_CELLS = 5000
_VOXELS_PER_CELL = 10  # So many voxels cost as much time as a cell.
_FOLIAGE_DIMENSION = 2.3  # The number of cells falls by about this power of their size.

# A jump is an edge to one of the nearest supervoxels, where no link joins the two.
_JUMPS = 12  # For each supervoxel.
_LONGEST_JUMP = 2.0  # Metres, and more in proportion in a coarser graph.
_JUMP_COST = 1e3  # The least gap cost of a jump.

_SOFT_GAP = 5.0  # Dearer gaps grow only by their logarithm, so that one hidden stretch doesn't outweigh all else.


def _coarsened(voxels: Ticks, kinds: Labels, threads: int) -> tuple[float, Rows, Rows]:
    """Thins each kind of voxel to a spacing that keeps the graph small.

    Returns the spacing, the rows of the voxels that are kept, and for each voxel the kept one that stands for it.
    """
    occupied_cells = len(_native.voxelise(voxels, None, _CELL, True, False, threads)[0])
    cells = max(occupied_cells, len(voxels) // _VOXELS_PER_CELL)
    if cells <= _MOST_CELLS:
        return VOXEL, np.arange(len(voxels)), np.arange(len(voxels))

    spacing = round(VOXEL * (cells / _MOST_CELLS) ** (1 / _FOLIAGE_DIMENSION), 2)
    kept_by_kind = []
    kept_count = 0
    stand_ins = np.zeros(len(voxels), np.int64)
    _, rows_by_kind, kind_starts = _native.group_labels(kinds + np.uint32(1), threads)  # It passes over label 0.
    for rows in split(rows_by_kind, kind_starts):
        points = _native.take_points(voxels, rows, threads)
        kept, members, starts = _native.voxelise(points, None, spacing, False, True, threads)
        stand_ins[rows[members]] = kept_count + group_numbers(starts)
        kept_by_kind.append(rows[kept])
        kept_count += len(kept)
    return spacing, np.concatenate(kept_by_kind), stand_ins


def _jumps(centres: Metres, link_starts: Rows, link_ends: Rows, longest: float, threads: int) -> tuple[Rows, Rows]:
    """Returns the starts and ends of edges, both ways, between near supervoxels that no link joins."""
    from scipy.sparse import csr_matrix
    from scipy.spatial import cKDTree

    count = len(centres)

    def adjacency(starts: Rows, ends: Rows) -> csr_matrix:
        return csr_matrix((np.ones(len(starts), bool), (starts, ends)), shape=(count, count))

    # Each centre finds itself too.
    index = cKDTree(centres, balanced_tree=False)
    distances, neighbours = index.query(centres, _JUMPS + 1, distance_upper_bound=longest, workers=threads)
    is_neighbour = np.isfinite(distances) & (neighbours != np.arange(count)[:, None])
    is_near = adjacency(np.nonzero(is_neighbour)[0], neighbours[is_neighbour])
    is_near_but_unlinked = (is_near + is_near.T) > adjacency(link_starts, link_ends)
    return is_near_but_unlinked.nonzero()


@dataclass(frozen=True)
class LimbGraph:
    supervoxel_of: Rows  # Each voxel's supervoxel.
    first_voxels: Rows  # Each supervoxel's first voxel.
    centres: Metres  # Each supervoxel's centre.
    # These have a value for each directed edge.
    starts: Rows
    ends: Rows
    length_costs: Array
    gap_costs: Array

    @classmethod
    def of(cls, voxels: Ticks, kinds: Labels, threads: int) -> LimbGraph:
        """Builds the graph. Voxels of different kinds share no supervoxel."""
        spacing, kept, stand_ins = _coarsened(voxels, kinds, threads)
        supervoxel_of_kept, firsts, centres, raw_links = _native.supervoxel_edges(
            voxels[kept], kinds[kept], spacing, threads
        )
        centres = centres / TICKS
        links = raw_links.view(_native.EDGE)[:, 0]
        length_costs, gap_costs = link_prices(links)
        link_starts = links["from"].astype(np.int32)
        link_ends = links["to"].astype(np.int32)

        longest_jump = _LONGEST_JUMP * spacing / VOXEL
        jump_starts, jump_ends = _jumps(centres, link_starts, link_ends, longest_jump, threads)
        jump_lengths = np.linalg.norm(centres[jump_starts] - centres[jump_ends], axis=1)
        return cls(
            supervoxel_of=supervoxel_of_kept[stand_ins],
            first_voxels=kept[firsts],
            centres=centres,
            starts=np.concatenate([link_starts, jump_starts]),
            ends=np.concatenate([link_ends, jump_ends]),
            length_costs=np.concatenate([length_costs, jump_lengths]),
            gap_costs=np.concatenate([gap_costs, _JUMP_COST * (1 + 10 * jump_lengths) ** 2]),
        )

    def __len__(self) -> int:
        return len(self.centres)

    def voxels_in(self, supervoxels: Mask) -> Rows:
        return np.flatnonzero(supervoxels[self.supervoxel_of])

    def distances_in_plan(self, xy: Metres) -> Metres:
        """Returns each supervoxel's distance from `xy`, which is one place or a place for each."""
        return np.hypot(*(self.centres[:, :2] - xy).T)

    def path_costs(self, sources: Rows, *, first_costs: Array, usable_edges: Mask, factors: Array | float = 1) -> Array:
        """Returns the cost of the cheapest path to each supervoxel from any source, or at most UNREACHED.

        A path begins with its source's `first_costs`. A supervoxel's `factors` multiply the edges that leave it.
        """
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import dijkstra

        softened = _SOFT_GAP * (1 + np.log(np.maximum(self.gap_costs / _SOFT_GAP, 1)))
        gap_costs = np.minimum(self.gap_costs, softened)
        edge_costs = (self.length_costs + gap_costs) * np.broadcast_to(factors, len(self))[self.starts]

        # All paths begin at an added node, which has an edge to each source.
        origin = len(self)
        starts = np.append(self.starts[usable_edges], np.full(len(sources), origin))
        ends = np.append(self.ends[usable_edges], sources)
        costs = np.append(edge_costs[usable_edges], first_costs) + 1e-6  # A cost of 0 could pass for no edge.
        matrix = csr_matrix((costs, (starts, ends)), shape=(origin + 1, origin + 1))
        return np.minimum(dijkstra(matrix, indices=origin)[:origin], UNREACHED)

    def reaching_probabilities(self, goal: int, traps: Mask) -> Array:
        """Returns, for each supervoxel, the probability that a random walk from it reaches `goal` before a trap."""
        from scipy.sparse import csr_matrix, diags
        from scipy.sparse.linalg import splu

        edge_costs = self.length_costs + np.minimum(self.gap_costs, _JUMP_COST) + 1e-3
        conductances = csr_matrix((edge_costs**-2, (self.starts, self.ends)), shape=(len(self), len(self)))
        conductances = conductances + conductances.T
        # The small leak keeps the system solvable where a piece of the graph has no trap.
        laplacian = diags(np.ravel(conductances.sum(axis=1)) + 1e-9) - conductances

        # As in an electric network: a current enters at the goal, and the traps are earthed.
        is_free = ~traps
        is_free[goal] = True
        system = laplacian.tocsr()[is_free][:, is_free].tocsc()
        currents = (np.flatnonzero(is_free) == goal).astype(float)
        potentials = np.zeros(len(self))
        potentials[is_free] = splu(system, "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve(currents)
        return potentials / potentials[goal]

    def connected_to(self, supervoxel: int, *, among: Mask, dearest_gap: float = np.inf) -> Mask:
        """Marks `supervoxel`, and those `among` the others that hang together with it."""
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import connected_components

        among = among | (np.arange(len(self)) == supervoxel)
        is_usable = among[self.starts] & among[self.ends] & (self.gap_costs <= dearest_gap)
        edges = (self.starts[is_usable], self.ends[is_usable])
        adjacency = csr_matrix((np.ones(is_usable.sum()), edges), shape=(len(self), len(self)))
        _, components = connected_components(adjacency, directed=False)
        return components == components[supervoxel]
