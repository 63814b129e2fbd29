#include "tubes/breast_height.hpp"

#include "tubes/stem_axis.hpp"

namespace treex {
namespace {

constexpr double kBesideTheBark = 0.5;  // Metres. The terrain this near the stem gives the slope at its foot.
constexpr double kLeastSpread = 0.01;   // Metres. Where the points spread less, the fitted plane tends to be level.
constexpr double kSteepest = 1.5;       // Rise over run. A steeper fit is capped.

struct TerrainPoint {
  Place place;
  double z;
};

TerrainPoint mean_of(const std::vector<TerrainPoint>& terrain) {
  TerrainPoint sum{};
  for (const auto& [place, z] : terrain) sum = {sum.place + place, sum.z + z};
  return {sum.place / double(terrain.size()), sum.z / double(terrain.size())};
}

// The gradient of the plane through the terrain. It points uphill.
Place gradient_of(const std::vector<TerrainPoint>& terrain, TerrainPoint middle) {
  const double damping = double(terrain.size()) * kLeastSpread * kLeastSpread;
  double xx = damping, yy = damping, xy = 0, xz = 0, yz = 0;
  for (const TerrainPoint& point : terrain) {
    const Place offset = point.place - middle.place;
    const double x = offset.real(), y = offset.imag(), z = point.z - middle.z;
    xx += x * x;
    yy += y * y;
    xy += x * y;
    xz += x * z;
    yz += y * z;
  }
  const Place gradient = Place(yy * xz - xy * yz, xx * yz - xy * xz) / (xx * yy - xy * xy);
  return gradient / std::max(length_of(gradient) / kSteepest, 1.0);
}

// The ground's z at the bark on the uphill side.
double uphill_ground(const StemAxis& axis, double ground, Span<Point> points, Span<float> heights) {
  const auto [foot, radius] = axis.at(ground);  // A leaning stem doesn't stand under its lowest tube.
  std::vector<TerrainPoint> near;
  for (std::size_t i = 0; i < points.size; ++i)
    if (const Place place = place_of(points[i]); length_of(place - foot) < radius + kBesideTheBark)
      near.push_back({place, points[i].z / kTicksPerMetre - heights[i]});
  if (near.empty()) return ground;
  const TerrainPoint middle = mean_of(near);
  const Place gradient = gradient_of(near, middle), from_middle = foot - middle.place;
  const double under_the_axis = middle.z + gradient.real() * from_middle.real() + gradient.imag() * from_middle.imag();
  return under_the_axis + length_of(gradient) * radius;
}

}  // namespace

std::vector<double> breast_levels(Groups<Point> low_points, Span<float> heights, Groups<TracedTube> traces,
                                  double breast_height, Workers& workers) {
  require(heights.size == low_points.items.size && traces.size() == low_points.size(),
          "each point needs a height and each tree a trace");
  std::vector<double> levels(traces.size());
  workers.each(traces.size(), 1, [&](std::size_t tree) {
    require(traces[tree].size > 0, "a trace is empty");
    const StemAxis axis(traces[tree]);
    const double ground = uphill_ground(axis, traces[tree][0].support.ground, low_points[tree],
                                        heights.part(low_points.starts[tree], low_points.starts[tree + 1]));
    const double lean = length_of(axis.at(ground + breast_height).centre - axis.at(ground).centre) / breast_height;
    // The tape runs along the stem, so on a leaning one it ends lower.
    levels[tree] = ground + breast_height / std::hypot(1, lean);
  });
  return levels;
}

}  // namespace treex
