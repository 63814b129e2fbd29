// The top, base, outline and volume of each tree's crown.
#pragma once

#include <array>

#include "base/workers.hpp"

namespace treex {

// Metres in the patch's frame.
struct CrownMeasures {
  double top = NAN, base = NAN, area = 0, volume = 0;
  double top_x = NAN, top_y = NAN;  // Of the point that gives the tree its top.
};

struct CrownShape : CrownMeasures {
  std::vector<std::array<double, 2>> outline;  // The convex hull in plan, anticlockwise.
};

// The points on the convex hull in plan, anticlockwise.
std::vector<Point> hull_corners(Span<Point> points, Workers& workers);

// Stray points, far from the body of their tree, take no part. A stem's diameter is NaN where none shows.
std::vector<CrownShape> crown_shapes(Groups<Point> trees, Span<double> stem_diameters, Workers& workers);

}  // namespace treex
