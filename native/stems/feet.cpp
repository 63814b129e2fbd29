#include "stems/feet.hpp"

namespace treex {
namespace {

// Lengths are in metres.
constexpr float kBreastHeight = 1.3f;
constexpr std::size_t kFewestPoints = 5;
constexpr float kDepth = 0.3f;        // Points this much further from breast height than those count as well.
constexpr double kWidestFoot = 0.25;  // Low points that spread further are foliage.

using Place = std::array<double, 3>;

template <class ValueOf>
double median_of(const std::vector<Place>& places, ValueOf value_of) {
  std::vector<double> values(places.size());
  std::transform(places.begin(), places.end(), values.begin(), value_of);
  const auto middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end());
  return values.size() % 2 ? *middle : (*std::max_element(values.begin(), middle) + *middle) / 2;
}

Place middle_of(const std::vector<Place>& places) {
  Place middle;
  for (int axis = 0; axis < 3; ++axis) middle[axis] = median_of(places, [&](const Place& own) { return own[axis]; });
  return middle;
}

Place foot_of(Span<Point> points, const float* heights) {
  std::vector<Place> all, low;
  std::vector<float> off;
  bool is_tall = false;
  for (std::size_t i = 0; i < points.size; ++i) {
    const float height = std::isfinite(heights[i]) ? heights[i] : 0;
    all.push_back({points[i].x / kTicksPerMetre, points[i].y / kTicksPerMetre, points[i].z / kTicksPerMetre - height});
    off.push_back(std::abs(height - kBreastHeight));
    is_tall |= height > kTall;
  }
  std::vector<float> nearest(std::min(kFewestPoints, points.size));
  std::partial_sort_copy(off.begin(), off.end(), nearest.begin(), nearest.end());
  if (is_tall && nearest.back() > kBreastHeight) return middle_of(all);
  for (std::size_t i = 0; i < points.size; ++i)
    if (off[i] <= nearest.back() + kDepth) low.push_back(all[i]);
  const Place foot = middle_of(low);
  const auto apart = [&](const Place& own) { return std::hypot(own[0] - foot[0], own[1] - foot[1]); };
  return is_tall && median_of(low, apart) > kWidestFoot ? middle_of(all) : foot;
}

}  // namespace

std::vector<Place> feet_of(Groups<Point> trees, Span<float> heights, Workers& workers) {
  require(heights.size == trees.items.size, "each point needs a height");
  std::vector<Place> feet(trees.size());
  workers.each(trees.size(), 4, [&](std::size_t tree) {
    require(trees[tree].size > 0, "a tree has no point");
    feet[tree] = foot_of(trees[tree], heights.data + trees.starts[tree]);
  });
  return feet;
}

}  // namespace treex
