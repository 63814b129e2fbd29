// The counts of points by which a result checks itself.
#pragma once

#include <array>

#include "base/workers.hpp"

namespace treex {

// The fields of `PointCounts` in inventory/checks.py, in their order. `tree_ids` may be empty.
inline std::array<std::int64_t, 5> count_points(Span<float> heights, Span<Label> tree_ids, float sunken_below,
                                                float canopy_above, Workers& workers) {
  require(tree_ids.size == 0 || tree_ids.size == heights.size, "each point needs a tree id");
  std::array<std::int64_t, 5> totals{};
  std::mutex adding;
  workers.ranges(heights.size, kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    std::int32_t points = 0, sunken = 0, canopy = 0, treeless = 0, groundless = 0;
    for (const float height : heights.part(begin, end)) {
      points += height != 0;
      sunken += height < sunken_below;
      canopy += height > canopy_above;
      groundless += height != height;
    }
    if (tree_ids.size)
      for (std::size_t row = begin; row < end; ++row) treeless += (heights[row] > canopy_above) & (tree_ids[row] == 0);
    const std::array<std::int64_t, 5> counts{points, sunken, canopy, treeless, groundless};
    const std::lock_guard lock(adding);
    for (std::size_t i = 0; i < counts.size(); ++i) totals[i] += counts[i];
  });
  return totals;
}

}  // namespace treex
