// What a tree's voxels show of its bark and of its upper part. inventory/tops.py judges its top by these.
#pragma once

#include "tubes/tracing.hpp"

namespace treex {

// Counts are of voxels.
struct TopSigns {
  double low_bark = 0;       // On the bark of the judged tubes.
  double one_sidedness = 0;  // The length of the mean direction from the axis to those.
  double upper_part = 0;
  double upper_cubes = 0;  // The cubes of half a metre that the upper part occupies.
  double upper_bark = 0;
  double end_bark = 0;  // On the bark just under the top.
};

// In metres in the patch's frame.
struct TopLevels {
  double bark_bottom, bark_top;  // Of the judged tubes.
  double upper_bottom;
  double end_bottom, top;
};

// Each tree has a trace and levels. One whose trace is empty is skipped.
std::vector<TopSigns> top_signs(Groups<Point> trees, Groups<TracedTube> traces, Span<TopLevels> levels,
                                Workers& workers);

}  // namespace treex
