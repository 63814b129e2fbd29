// Recognises the points that lie in a thin, smooth surface, as bare ground does and foliage doesn't.
#pragma once

#include "base/workers.hpp"

namespace treex {

struct SurfaceFit {
  double slope_x, slope_y;  // NaN if the point's neighbours form no surface with it.
  double opening;           // The widest angle round it, in radians, in which the surface has no near point.
};

std::vector<SurfaceFit> fit_smooth_surfaces(Span<Point> points, Workers& workers);

}  // namespace treex
