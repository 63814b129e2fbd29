// Planes through the points around a place.
#pragma once

#include "base/linear.hpp"
#include "base/points.hpp"

namespace treex::planes {

// Metres from a place.
struct Offset {
  double x, y, z;
  Offset(Point p, Point place)
      : x((p.x - place.x) / kTicksPerMetre), y((p.y - place.y) / kTicksPerMetre), z((p.z - place.z) / kTicksPerMetre) {}
};

using Plane = LinearSystem<3>::Vector;  // The height at the place, and the slopes in x and y.

// `stiffness`, in square metres, keeps the plane level in a direction that the points don't span.
template <class Weight>
Plane fit_plane(const std::vector<Offset>& points, double stiffness, Weight weight_of) {
  LinearSystem<3> system;
  for (const Offset& p : points) system.add({1, p.x, p.y}, p.z, weight_of(p));
  const double mean = system.right[0] / system.matrix[0][0];
  system.matrix[1][1] += stiffness * system.matrix[0][0];
  system.matrix[2][2] += stiffness * system.matrix[0][0];
  return system.solve() ? system.right : Plane{mean, 0, 0};
}

inline double residual(const Plane& plane, const Offset& p) { return p.z - plane[0] - plane[1] * p.x - plane[2] * p.y; }

// Fits again and again, each time with less weight for what lies over one of the `widths` off the plane.
inline Plane robust_plane(const std::vector<Offset>& points, Plane plane, std::initializer_list<double> widths) {
  for (const double width : widths)
    plane = fit_plane(points, 1e-3, [&](const Offset& p) {
      const double u = residual(plane, p) / width;
      return 1 / ((1 + u * u) * (1 + u * u));
    });
  return plane;
}

}  // namespace treex::planes
