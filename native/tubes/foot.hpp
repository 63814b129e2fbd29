// The points round a stem's foot, and the wood that is followed through them. tubes/foot.py says what for.
#pragma once

#include "tubes/tracing.hpp"

namespace treex {

// Lengths are in metres.
struct FootShape {
  double top;            // The z at which the foot ends.
  double reach;          // From the axis, and down from the stem's own ground.
  double lowest_height;  // Points no higher above the ground are the ground itself.
  double cell;
  int sectors;
};

// Each array has a value for each point of the foot.
struct Foot {
  Buffer<Index> rows;
  Buffer<double> z, radii, beyond_bark;
  Buffer<std::int64_t> sectors;
  Buffer<std::int64_t> levels, columns_x, columns_y;  // Cells of a grid that follows the axis from the top down.
};

Foot foot_of(Span<Point> points, Span<float> heights, Span<TracedTube> bole, const FootShape& shape, Workers& workers);

// The filled cells that a steep path reaches from the sources, level by level. It may skip one level, and with
// `on_the_level` run on within one. Both grids are square levels of this width.
Buffer<std::uint8_t> reached_cells(Span<bool> sources, Span<bool> filled, std::size_t width, bool on_the_level);

}  // namespace treex
