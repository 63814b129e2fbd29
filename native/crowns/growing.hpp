// The paper's region growing (section 3.3), searching from the frontier only.
#pragma once

#include "base/workers.hpp"

namespace treex {

struct GrowingRules {
  double start_radius, max_radius;
  bool doubling;  // Otherwise the radius moves in steps of `start_radius`.
  double z_scale;
  double min_point_ratio, min_tree_ratio;
  int shrink_after, max_iterations;
  double terrain_reach;
};

// `seeds` holds a label or 0 for each point. Returns the labels after growing.
Buffer<Label> grow_regions(Span<Point> points, Span<Label> seeds, Span<bool> terrain, const GrowingRules& rules,
                           Workers& workers);

}  // namespace treex
