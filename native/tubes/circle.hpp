// A circle in plan, which both ways of finding stems draw through three points.
#pragma once

#include <array>
#include <cmath>
#include <optional>

#include "base/points.hpp"

namespace treex {

// The cosine and sine of every 15 degrees.
constexpr int kCompassPoints = 24;
inline const auto kCompass = [] {
  std::array<std::pair<double, double>, kCompassPoints> points;
  for (int i = 0; i < kCompassPoints; ++i)
    points[i] = {std::cos(i * 2 * kPi / kCompassPoints), std::sin(i * 2 * kPi / kCompassPoints)};
  return points;
}();

struct Circle {
  double x, y, radius;
};

inline std::optional<Circle> circle_through(double ax, double ay, double bx, double by, double cx, double cy) {
  bx -= ax;
  by -= ay;
  cx -= ax;
  cy -= ay;
  const double twice_area = 2 * (bx * cy - by * cx), b = bx * bx + by * by, c = cx * cx + cy * cy;
  if (std::abs(twice_area) < 1e-12) return {};
  const double x = (cy * b - by * c) / twice_area, y = (bx * c - cx * b) / twice_area;
  return Circle{ax + x, ay + y, std::sqrt(x * x + y * y)};
}

}  // namespace treex
