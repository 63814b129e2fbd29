// Points by the squares of a grid in plan. Squares go by their `cell_key`, and their side is in ticks.
#pragma once

#include "spatial/voxels.hpp"

namespace treex {

// Calls visit(x, y, begin, end) for each run of rows in one square. Neighbouring rows mostly share theirs.
template <class Visit>
void for_each_run(Span<Point> points, std::size_t begin, std::size_t end, std::int32_t side, Visit visit) {
  const CellOf square_of(side);
  while (begin < end) {
    const std::int32_t x = square_of(points[begin].x), y = square_of(points[begin].y);
    const std::int32_t west = x * side, south = y * side;
    const auto is_inside = [&](Point p) {
      return (Index(p.x) - Index(west) < Index(side)) & (Index(p.y) - Index(south) < Index(side));
    };
    std::size_t next = begin + 1;
    while (next < end && is_inside(points[next])) ++next;
    visit(x, y, begin, next);
    begin = next;
  }
}

struct SquareCounts {
  std::vector<std::uint64_t> keys;  // Ascending.
  std::vector<std::int64_t> counts;
};

// The squares that hold points, and how many. `wanted` is empty, or true for the rows to use.
SquareCounts count_in_squares(Span<Point> points, Span<bool> wanted, std::int32_t side, Workers& workers);

// The row of each square's lowest point, or of the one nearest its centre in plan. Ties go to the least point, and the
// squares come in an order that the order of the points can't change.
std::vector<Index> pick_in_squares(Span<Point> points, Span<bool> wanted, std::int32_t side, Pick pick,
                                   Workers& workers);

// Whether each point lies in one of the squares.
Buffer<std::uint8_t> lie_in_squares(Span<Point> points, Span<std::uint64_t> keys, std::int32_t side, Workers& workers);

}  // namespace treex
