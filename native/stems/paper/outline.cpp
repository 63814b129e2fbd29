#include "stems/paper/outline.hpp"

#include "base/linear.hpp"

namespace treex {
namespace {

// pyGAM's defaults for a cyclic P-spline.
constexpr int kSplines = 20;
constexpr double kSmoothing = 0.6;
using Model = LinearSystem<kSplines>;

// The four cubic B-splines that aren't zero at an angle.
struct Basis {
  int first;
  std::array<double, 4> values;

  explicit Basis(double angle) {
    const double place = (angle + kPi) / (2 * kPi) * kSplines;
    first = static_cast<int>(place);
    const double t = place - first, s = 1 - t;
    values = {s * s * s / 6, (4 - 6 * t * t + 3 * t * t * t) / 6, (4 - 6 * s * s + 3 * s * s * s) / 6, t * t * t / 6};
  }
};

template <std::size_t N>
void add_cyclic(Model& model, int first, const std::array<double, N>& terms, double value, double weight) {
  for (std::size_t i = 0; i < N; ++i) {
    for (std::size_t j = 0; j < N; ++j)
      model.matrix[(first + i) % kSplines][(first + j) % kSplines] += weight * terms[i] * terms[j];
    model.right[(first + i) % kSplines] += weight * terms[i] * value;
  }
}

double outline_diameter(Span<Point> points, Circle circle, double buffer, double max_range) {
  Model model;
  for (const Point& p : points) {
    const double dx = p.x / kTicksPerMetre - circle.x, dy = p.y / kTicksPerMetre - circle.y;
    const double radius = std::sqrt(dx * dx + dy * dy);
    if (!(std::abs(radius - circle.radius) <= buffer)) continue;
    const Basis basis(std::atan2(dy, dx));
    add_cyclic(model, basis.first, basis.values, radius, 1);
  }
  for (int spline = 0; spline < kSplines; ++spline) add_cyclic<3>(model, spline, {1, -2, 1}, 0, kSmoothing);
  if (!model.solve()) return NAN;

  constexpr int kCorners = 360;
  std::array<double, kCorners> radii{};
  for (int corner = 0; corner < kCorners; ++corner) {
    const Basis basis(2 * kPi * corner / kCorners - kPi);
    for (int i = 0; i < 4; ++i) radii[corner] += basis.values[i] * model.right[(basis.first + i) % kSplines];
  }
  const auto [least, most] = std::minmax_element(radii.begin(), radii.end());
  if (*least <= 0 || *most - *least > max_range) return NAN;
  double area = 0;
  for (int corner = 0; corner < kCorners; ++corner) area += radii[corner] * radii[(corner + 1) % kCorners];
  return 2 * std::sqrt(area * std::sin(2 * kPi / kCorners) / 2 / kPi);
}

}  // namespace

std::vector<double> outline_diameters(Groups<Point> layers, Span<Circle> circles, double buffer, double max_range,
                                      Workers& workers) {
  require(circles.size == layers.size(), "each layer needs a circle");
  std::vector<double> diameters(layers.size());
  workers.each(layers.size(), 8, [&](std::size_t layer) {
    diameters[layer] = outline_diameter(layers[layer], circles[layer], buffer, max_range);
  });
  return diameters;
}

}  // namespace treex
