// Where a tree stands when its stem can't be traced.
#pragma once

#include <array>

#include "base/workers.hpp"

namespace treex {

// Metres. Points that reach higher are a whole tree, or its crown seeds, and not a user's seeds round the stem.
constexpr double kTall = 3;

// x, y and the ground, in metres, for each group of points: among those at breast height, or under them all.
std::vector<std::array<double, 3>> feet_of(Groups<Point> trees, Span<float> heights, Workers& workers);

}  // namespace treex
