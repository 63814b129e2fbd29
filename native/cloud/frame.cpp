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

std::int32_t floored(double value) {
  const auto truncated = static_cast<std::int32_t>(value);
  return truncated - (value < truncated);
}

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

}  // namespace

std::vector<OccupiedCell> count_occupancy(const Coordinates& xyz, double side, Workers& workers) {
  require(side > 1e-9 && side < 1e9, "the side of an occupancy cell is out of range");
  PerWorker<Tally> tallies(workers);
  workers.ranges(xyz.size, kPointGrain, [&](std::size_t begin, std::size_t end, int worker) {
    OccupiedCell run{};
    for (std::size_t row = begin; row < end; ++row) {
      const Vector3 p = xyz[row];
      if (!usable(xyz, row, p, side)) continue;
      const OccupiedCell one{double(floored(p[0] / side)), double(floored(p[1] / side)), 1, p[2]};
      if (run.count > 0 && one.column == run.column && one.row == run.row) {
        include(run, one);
      } else {
        if (run.count > 0) tallies[worker].add(run);
        run = one;
      }
    }
    if (run.count > 0) tallies[worker].add(run);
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
  // Not quite a half: a file with steps of 0.25 mm would sit on the tie, where rounding noise decides.
  constexpr double kHalf = 0.5137;
  Buffer<Point> points(rows ? rows->size : xyz.size);
  workers.each(points.size(), kPointGrain, [&](std::size_t i) {
    const Vector3 p = xyz[rows ? (*rows)[i] : i];
    const auto ticks = [&](int axis) {
      const double value = (p[axis] - origin[axis]) * (metres_per_unit[axis] * kTicksPerMetre) + kHalf;
      return floored(greater<double>(lesser<double>(value, kMaxTicks), -kMaxTicks));
    };
    points[i] = {ticks(0), ticks(1), ticks(2)};
  });
  return points;
}

}  // namespace treex
