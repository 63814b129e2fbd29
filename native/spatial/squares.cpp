#include "spatial/squares.hpp"

#include "base/grouping.hpp"

namespace treex {
namespace {

// Squares are picked from in blocks that are this many across, which fit the cache.
constexpr int kSquaresAcross = 16;

struct Tally {
  KeyIndex index;
  std::vector<std::int64_t> counts;

  void add(std::uint64_t key, std::int64_t count) {
    const Index number = index.add(key);
    if (number == counts.size()) counts.push_back(0);
    counts[number] += count;
  }
};

}  // namespace

SquareCounts count_in_squares(Span<Point> points, Span<bool> wanted, std::int32_t side, Workers& workers) {
  require(wanted.size == 0 || wanted.size == points.size, "the mask needs one value per point");
  PerWorker<Tally> tallies(workers);
  workers.ranges(points.size, kPointGrain, [&](std::size_t begin, std::size_t end, int worker) {
    for_each_run(points, begin, end, side, [&](std::int32_t x, std::int32_t y, std::size_t first, std::size_t last) {
      const std::int64_t count = wanted.size ? std::count(wanted.data + first, wanted.data + last, true) : last - first;
      if (count > 0) tallies[worker].add(cell_key(x, y), count);
    });
  });
  Tally& total = tallies[0];
  for (int worker = 1; worker < tallies.size(); ++worker)
    for (std::size_t i = 0; i < tallies[worker].counts.size(); ++i)
      total.add(tallies[worker].index.keys()[i], tallies[worker].counts[i]);
  SquareCounts squares{total.index.keys(), {}};
  std::sort(squares.keys.begin(), squares.keys.end());
  for (const std::uint64_t key : squares.keys) squares.counts.push_back(total.counts[total.index.find(key)]);
  return squares;
}

std::vector<Index> pick_in_squares(Span<Point> points, Span<bool> wanted, std::int32_t side, Pick pick,
                                   Workers& workers) {
  require(wanted.size == 0 || wanted.size == points.size, "the mask needs one value per point");
  const CellOf square_of(side);
  const Grouping blocks = group_squares(points, side * kSquaresAcross, workers);
  const Groups<Index> members{blocks.rows, blocks.starts};
  std::vector<std::vector<Index>> picked(members.size());
  workers.each(members.size(), 4, [&](std::size_t block) {
    struct Best {
      std::int64_t rank = std::numeric_limits<std::int64_t>::max();
      Index row = kNoIndex;
    } bests[kSquaresAcross][kSquaresAcross];
    for (const Index row : members[block]) {
      if (wanted.size && !wanted[row]) continue;
      const Point p = points[row];
      const std::int64_t x = square_of(p.x), y = square_of(p.y);
      const std::int64_t dx = 2 * (p.x - x * side) - side, dy = 2 * (p.y - y * side) - side;
      const std::int64_t rank = pick == Pick::kLowest ? p.z : dx * dx + dy * dy;
      Best& best = bests[x & (kSquaresAcross - 1)][y & (kSquaresAcross - 1)];
      if (rank < best.rank || (rank == best.rank && p < points[best.row])) best = {rank, row};
    }
    for (const auto& line : bests)
      for (const Best& best : line)
        if (best.row != kNoIndex) picked[block].push_back(best.row);
  });
  std::vector<Index> rows;
  for (const auto& of_block : picked) rows.insert(rows.end(), of_block.begin(), of_block.end());
  return rows;
}

Buffer<std::uint8_t> lie_in_squares(Span<Point> points, Span<std::uint64_t> keys, std::int32_t side, Workers& workers) {
  KeyIndex index;
  for (const std::uint64_t key : keys) index.add(key);
  Buffer<std::uint8_t> lie_inside(points.size);
  workers.ranges(points.size, kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    for_each_run(points, begin, end, side, [&](std::int32_t x, std::int32_t y, std::size_t first, std::size_t last) {
      std::fill(lie_inside.data() + first, lie_inside.data() + last, index.find(cell_key(x, y)) != kNoIndex);
    });
  });
  return lie_inside;
}

}  // namespace treex
