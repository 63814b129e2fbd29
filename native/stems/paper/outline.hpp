// The stem outline: a GAM of radius over angle. Its basis and penalty are fixed, so a fit is one small linear solve.
#pragma once

#include "base/workers.hpp"
#include "stems/paper/section.hpp"

namespace treex {

// For each layer, the diameter of a circle with the area of the outline fitted to the points within `buffer` of its
// circle. NaN where there are none, or where the outline's radius is negative or varies by more than `max_range`.
std::vector<double> outline_diameters(Groups<Point> layers, Span<Circle> circles, double buffer, double max_range,
                                      Workers& workers);

}  // namespace treex
