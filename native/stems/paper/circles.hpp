// The two circle fits of the paper's appendix, and the choice of one circle per layer.
#pragma once

#include "base/workers.hpp"
#include "stems/paper/section.hpp"

namespace treex {

struct CircleRules {
  bool gradient;  // Otherwise RANSAC.
  double min_diameter, max_diameter;
  double bandwidth, min_score, min_completeness;
  std::size_t min_points;
  int ransac_iterations;
  bool best_only;  // If the best circle is incomplete, no other is tried.
};

// In metres; all NaN where a layer has no circle.
struct ScoredCircle {
  Circle circle;
  double score;
};

std::vector<ScoredCircle> fit_circles(Groups<Point> layers, const CircleRules& rules, Workers& workers);

}  // namespace treex
