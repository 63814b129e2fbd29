// Small bodies that touch nothing, sought from above. No large body is ever followed further than a swarm is wide.
#pragma once

#include "base/workers.hpp"

namespace treex {

// Metres.
struct SwarmSizes {
  double square;  // The side of the squares in plan.
  double gap;     // Points this near each other are in one body.
  double widest;  // A swarm spans less along each axis.
};

// Goes down through the `wanted` points of each square, until it meets one that is in no swarm. Marks all points of the
// swarms that it met before.
Buffer<std::uint8_t> swarms_on_top(Span<Point> points, Span<bool> wanted, SwarmSizes sizes, Workers& workers);

}  // namespace treex
