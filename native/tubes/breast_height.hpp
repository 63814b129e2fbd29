// Finds where a field crew measures a stem: along it, and up from the ground on its uphill side.
#pragma once

#include "tubes/tracing.hpp"

namespace treex {

// The z at which to measure each tree's DBH. The terrain is known under the tree's low points, by their heights.
std::vector<double> breast_levels(Groups<Point> low_points, Span<float> heights, Groups<TracedTube> traces,
                                  double breast_height, Workers& workers);

}  // namespace treex
