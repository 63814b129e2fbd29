#include "terrain/smooth_surfaces.hpp"

#include "spatial/nearest.hpp"
#include "terrain/plane.hpp"

namespace treex {
namespace {

using namespace planes;

constexpr float kZWeight = 2;  // Keeps a second surface out of the neighbours.
constexpr std::size_t kNeighbours = 13, kFewestOnPlane = 10, kNearest = 8;
// Metres. The tolerance grows with the distance to the last neighbour.
constexpr double kWidest = 3, kTolerance = 0.07, kTolerancePerMetre = 0.03;

double squared_run(const Offset& p) { return p.x * p.x + p.y * p.y; }

double widest_opening(std::vector<Offset>& around) {
  std::sort(around.begin(), around.end(), [](const Offset& a, const Offset& b) {
    return std::tuple(squared_run(a), a.x, a.y) < std::tuple(squared_run(b), b.x, b.y);
  });
  double angles[kNearest];
  for (std::size_t i = 0; i < kNearest; ++i) angles[i] = std::atan2(around[i + 1].y, around[i + 1].x);
  std::sort(angles, angles + kNearest);
  double widest = 2 * kPi + angles[0] - angles[kNearest - 1];
  for (std::size_t i = 1; i < kNearest; ++i) widest = std::max(widest, angles[i] - angles[i - 1]);
  return widest;
}

// `around` holds the point itself too.
SurfaceFit fit_surface(std::vector<Offset>& around) {
  const SurfaceFit none{NAN, NAN, NAN};
  double reach = 0;
  for (const Offset& p : around) reach = std::max(reach, squared_run(p));
  if ((reach = std::sqrt(reach)) > kWidest) return none;
  const double tolerance = kTolerance + kTolerancePerMetre * reach;
  const Plane plane = robust_plane(around, {0, 0, 0}, {16 * tolerance, 4 * tolerance, 2 * tolerance});
  const auto is_off = [&](const Offset& p) { return std::abs(residual(plane, p)) > tolerance; };
  around.erase(std::remove_if(around.begin(), around.end(), is_off), around.end());
  if (std::abs(plane[0]) > tolerance || around.size() < kFewestOnPlane) return none;
  return {plane[1], plane[2], widest_opening(around)};
}

}  // namespace

std::vector<SurfaceFit> fit_smooth_surfaces(Span<Point> points, Workers& workers) {
  const PointTree tree(points, kZWeight, workers);
  std::vector<SurfaceFit> fits(points.size);
  workers.ranges(tree.leaf_count(), 32, [&](std::size_t begin, std::size_t end, int) {
    NearestPoints nearest;
    std::vector<Offset> around;
    for (std::size_t leaf = begin; leaf < end; ++leaf)
      for (int lane = 0; lane < tree.size_of(leaf); ++lane) {
        const Point place = tree.leaf(leaf)[lane];
        nearest.find(tree, place, kNeighbours);
        around.clear();
        nearest.for_each(tree, [&](Point p, Index, float) { around.emplace_back(p, place); });
        fits[tree.leaf(leaf).row[lane]] = fit_surface(around);
      }
  });
  return fits;
}

}  // namespace treex
