// Recognises the points that lie in a thin, smooth surface, as bare ground does and foliage doesn't.
#pragma once

#include "base/workers.hpp"

namespace treex {

struct SheetFit {
  double slope_x, slope_y;  // NaN if the point's neighbours form no sheet with it.
  double opening;           // The widest angle round it, in radians, in which the sheet has no near point.
};

std::vector<SheetFit> fit_sheets(Span<Point> points, Workers& workers);

}  // namespace treex
