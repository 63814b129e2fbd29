#include "crowns/path_need.hpp"

#include "base/grouping.hpp"

namespace treex {
namespace {

// A block is sparse if the cells in it and in the eight around it hold fewer fine cells than this, on average.
constexpr double kBlock = 8, kDenseFineCells = 3;
constexpr double kColumn = 1.6, kUndergrowth = 2.5;  // Metres, as is the block.

std::uint64_t key_of(Point p, CellOf cell_of, int east = 0, int north = 0) {
  return cell_key(cell_of(p.x) + east, cell_of(p.y) + north);
}

}  // namespace

Buffer<Index> rows_needing_paths(Span<Point> points, Span<Vote> votes, const Claims& claims, Workers& workers) {
  const CellOf block_of(kBlock * kTicksPerMetre), column_of(kColumn * kTicksPerMetre);
  const Grouping blocks =
      group_rows(votes.size, [&](std::size_t cell) { return key_of(votes[cell].place, block_of); }, workers);
  const Groups<Index> cells{blocks.rows, blocks.starts};
  std::vector<double> excess(cells.size(), 0);
  workers.each(cells.size(), 16, [&](std::size_t block) {
    for (const Index cell : cells[block]) excess[block] += votes[cell].fine_cells - kDenseFineCells * votes[cell].cells;
  });
  KeyIndex around, unsettled;
  std::vector<double> pooled;
  for (std::size_t block = 0; block < cells.size(); ++block)
    for (int i = 0; i < 9; ++i) {
      const Index number = around.add(key_of(votes[cells[block][0]].place, block_of, i / 3 - 1, i % 3 - 1));
      pooled.resize(around.size());
      pooled[number] += excess[block];
    }
  for (Index cell = 0; cell < votes.size; ++cell)
    if (votes[cell].height > kUndergrowth && !claims.tree_of(cell)) unsettled.add(key_of(votes[cell].place, column_of));
  const auto needs_paths = [&](std::size_t row) {
    const Index block = around.find(key_of(points[row], block_of));
    return block == kNoIndex || pooled[block] >= 0 || unsettled.find(key_of(points[row], column_of)) != kNoIndex;
  };
  return group_rows(points.size, needs_paths, workers).rows;
}

}  // namespace treex
