#include "cloud/frame.hpp"

#include "base/key_index.hpp"
#include "base/simd.hpp"

namespace treex {
namespace {

bool usable(const Coordinates& xyz, std::size_t row, const Vector3& point, double side) {
  const double limit = side * kMaxTicks;  // The comparisons fail for NaN too.
  return !(xyz.skip.size && xyz.skip[row]) && std::abs(point[0]) < limit && std::abs(point[1]) < limit &&
         std::abs(point[2]) < limit;
}

std::int32_t floored(double value) { return static_cast<std::int32_t>(std::floor(value)); }

void include(OccupiedCell& cell, const OccupiedCell& other) {
  cell.count += other.count;
  cell.lowest = lesser(cell.lowest, other.lowest);
}

struct Tally {
  KeyIndex index;
  std::vector<OccupiedCell> cells;

  void add(const OccupiedCell& cell) {
    const Index at = index.add(cell_key(floored(cell.column), floored(cell.row)));
    at == cells.size() ? cells.push_back(cell) : include(cells[at], cell);
  }
};

// Rows are read in batches, axis by axis, so that the arithmetic on them is vectorised.
constexpr std::size_t kBatch = 256;
using Batch = double[3][kBatch];
constexpr std::int32_t kNoCell = std::numeric_limits<std::int32_t>::min();

// The column is kNoCell for a point that isn't `usable`.
TREEX_SIMD void find_cells(const Batch& xyz, std::size_t count, double side, std::int32_t* columns,
                           std::int32_t* rows) {
  const double limit = side * kMaxTicks;
  TREEX_PRAGMA(omp simd)
  for (std::size_t i = 0; i < count; ++i) {
    const bool is_usable =
        (std::abs(xyz[0][i]) < limit) & (std::abs(xyz[1][i]) < limit) & (std::abs(xyz[2][i]) < limit);
    columns[i] = floored(is_usable ? xyz[0][i] / side : kNoCell);
    rows[i] = floored(is_usable ? xyz[1][i] / side : 0);
  }
}

TREEX_SIMD void round_to_ticks(const Batch& xyz, std::size_t count, Vector3 origin, Vector3 metres_per_unit,
                               Point* points) {
  // Not quite a half: a file with steps of 0.25 mm would sit on the tie, where rounding noise decides.
  constexpr double kHalf = 0.5137;
  std::int32_t ticks[3][kBatch];
  for (int axis = 0; axis < 3; ++axis) {
    const double from = origin[axis], factor = metres_per_unit[axis] * kTicksPerMetre;
    TREEX_PRAGMA(omp simd)
    for (std::size_t i = 0; i < count; ++i)
      ticks[axis][i] =
          floored(greater<double>(lesser<double>((xyz[axis][i] - from) * factor + kHalf, kMaxTicks), -kMaxTicks));
  }
  for (std::size_t i = 0; i < count; ++i) points[i] = {ticks[0][i], ticks[1][i], ticks[2][i]};
}

void count_batch(const Coordinates& xyz, std::size_t begin, std::size_t end, double side, Tally& tally) {
  const std::size_t count = end - begin;
  Batch batch;
  std::int32_t columns[kBatch], rows[kBatch];
  for (int axis = 0; axis < 3; ++axis) xyz.columns[axis].read(begin, end, batch[axis]);
  find_cells(batch, count, side, columns, rows);
  for (std::size_t i = 0; xyz.skip.size && i < count; ++i) columns[i] = xyz.skip[begin + i] ? kNoCell : columns[i];
  // Neighbouring rows mostly share a cell.
  for (std::size_t first = 0, last = 0; first < count; first = last) {
    double lowest = INFINITY;
    for (; last < count && columns[last] == columns[first] && rows[last] == rows[first]; ++last)
      lowest = lesser(lowest, batch[2][last]);
    if (columns[first] != kNoCell)
      tally.add({double(columns[first]), double(rows[first]), double(last - first), lowest});
  }
}

}  // namespace

std::vector<OccupiedCell> count_occupancy(const Coordinates& xyz, double side, Workers& workers) {
  require(side > 1e-9 && side < 1e9, "the side of an occupancy cell is out of range");
  PerWorker<Tally> tallies(workers);
  workers.ranges(xyz.size, kPointGrain, [&](std::size_t begin, std::size_t end, int worker) {
    for (; begin < end; begin += kBatch) count_batch(xyz, begin, std::min(begin + kBatch, end), side, tallies[worker]);
  });
  Tally total;
  for (int worker = 0; worker < workers.size(); ++worker)
    for (const auto& cell : tallies[worker].cells) total.add(cell);
  std::sort(total.cells.begin(), total.cells.end(),
            [](const auto& a, const auto& b) { return std::tie(a.column, a.row) < std::tie(b.column, b.row); });
  return total.cells;
}

Buffer<std::int32_t> look_up_cells(const Coordinates& xyz, double side, Span<std::array<std::int32_t, 2>> cells,
                                   Span<std::int32_t> values, Workers& workers) {
  require(side > 1e-9 && side < 1e9 && cells.size == values.size, "each cell needs a value, and a side in range");
  KeyIndex index;
  for (const auto& cell : cells) index.add(cell_key(cell[0], cell[1]));
  Buffer<std::int32_t> found(xyz.size);
  workers.each(xyz.size, kPointGrain, [&](std::size_t row) {
    const Vector3 p = xyz[row];
    const Index at =
        usable(xyz, row, p, side) ? index.find(cell_key(floored(p[0] / side), floored(p[1] / side))) : kNoIndex;
    found[row] = at == kNoIndex ? -1 : values[at];
  });
  return found;
}

Buffer<Point> quantise(const Coordinates& xyz, const Span<Index>* rows, Vector3 origin, Vector3 metres_per_unit,
                       Workers& workers) {
  Buffer<Point> points(rows ? rows->size : xyz.size);
  workers.ranges(points.size(), kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    for (Batch batch; begin < end; begin += kBatch) {
      const std::size_t count = std::min(kBatch, end - begin);
      for (int axis = 0; axis < 3; ++axis) {
        const Column column = xyz.columns[axis];
        if (!rows) column.read(begin, begin + count, batch[axis]);
        for (std::size_t i = 0; rows && i < count; ++i) batch[axis][i] = column[(*rows)[begin + i]];
      }
      round_to_ticks(batch, count, origin, metres_per_unit, &points[begin]);
    }
  });
  return points;
}

}  // namespace treex
