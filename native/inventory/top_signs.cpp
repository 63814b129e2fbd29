#include "inventory/top_signs.hpp"

#include "base/key_index.hpp"
#include "tubes/stem_axis.hpp"

namespace treex {
namespace {

constexpr double kBarkFactor = 1.3;   // A point is on the bark within so many radii of the axis, plus the margin.
constexpr double kBarkMargin = 0.03;  // Metres.
constexpr double kCube = 0.5;         // Metres.

TopSigns signs_of(Span<Point> points, const StemAxis& axis, const TopLevels& levels) {
  const CellOf cube_of(kCube * kTicksPerMetre);
  TopSigns signs;
  KeyIndex cubes;
  Place directions;
  for (const Point point : points) {
    const double z = point.z / kTicksPerMetre;
    const bool is_low = z >= levels.bark_bottom && z <= levels.bark_top;
    const bool is_upper = z >= levels.upper_bottom;
    const bool is_at_end = z >= levels.end_bottom && z <= levels.top;
    if (!is_low && !is_upper && !is_at_end) continue;
    if (is_upper) {
      ++signs.upper_part;
      cubes.add(cell_key(cube_of(point.x), cube_of(point.y), cube_of(point.z)));
    }
    const auto [centre, radius] = axis.at(z);
    const Place offset = place_of(point) - centre;
    const double distance = length_of(offset);
    if (!(distance < kBarkFactor * radius + kBarkMargin)) continue;
    signs.low_bark += is_low;
    signs.upper_bark += is_upper;
    signs.end_bark += is_at_end;
    if (is_low && distance > 0) directions += offset / distance;
  }
  signs.upper_cubes = double(cubes.size());
  signs.one_sidedness = length_of(directions) / std::max(signs.low_bark, 1.0);
  return signs;
}

}  // namespace

std::vector<TopSigns> top_signs(Groups<Point> trees, Groups<TracedTube> traces, Span<TopLevels> levels,
                                Workers& workers) {
  require(traces.size() == trees.size() && levels.size == trees.size(), "each tree needs a trace and levels");
  std::vector<TopSigns> signs(trees.size());
  workers.each(trees.size(), 1, [&](std::size_t tree) {
    if (traces[tree].size) signs[tree] = signs_of(trees[tree], StemAxis(traces[tree]), levels[tree]);
  });
  return signs;
}

}  // namespace treex
