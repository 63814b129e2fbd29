#include "stems/paper/section.hpp"

#include <bitset>

#include "spatial/point_tree.hpp"

namespace treex {
namespace {

constexpr float kPadding = 1e6f;
constexpr double kGaussianPeak = 0.3989422804014327;

// exp(-u²/2) to within 1e-5, as the 16th power of a short series; 0 beyond six bandwidths.
inline float bell(float u) {
  const float squared = lesser(u * u, 36.f), t = squared * (1.f / 32);
  float value = 1 - t * (1 - t * (1.f / 2 - t * (1.f / 6 - t * (1.f / 24 - t * (1.f / 120)))));
  value *= value;
  value *= value;
  value *= value;
  value *= value;
  return squared < 36.f ? value : 0.f;
}

}  // namespace

Section::Section(Span<Point> points) : size_(points.size) {
  if (size_ == 0) return;
  Box box{points[0], points[0]};
  for (const Point& p : points) box.include({p, p});
  const double x = (double(box.low.x) + box.high.x) / 2, y = (double(box.low.y) + box.high.y) / 2;
  middle_x_ = x / kTicksPerMetre;
  middle_y_ = y / kTicksPerMetre;
  half_width_ = (box.high.x - x) / kTicksPerMetre;
  half_depth_ = (box.high.y - y) / kTicksPerMetre;
  x_.assign((size_ + kLanes - 1) / kLanes * kLanes, kPadding);
  y_ = x_;
  for (std::size_t i = 0; i < size_; ++i) {
    x_[i] = float((points[i].x - x) / kTicksPerMetre);
    y_[i] = float((points[i].y - y) / kTicksPerMetre);
  }
}

TREEX_SIMD std::optional<Circle> Section::refit(Circle circle, double tolerance) const {
  const auto cx = float(circle.x), cy = float(circle.y), r2 = float(circle.radius * circle.radius);
  const auto inner = float(greater(circle.radius - tolerance, 0.0)), outer = float(circle.radius + tolerance);
  alignas(64) float sums[9][kLanes] = {};
  for (std::size_t i = 0; i < x_.size(); i += kLanes) {
    FOR_LANES(lane) {
      const float dx = x_[i + lane] - cx, dy = y_[i + lane] - cy, d2 = dx * dx + dy * dy;
      const float in = ((d2 >= inner * inner) & (d2 <= outer * outer)) ? 1.f : 0.f;
      const float x = dx * in, y = dy * in, excess = (d2 - r2) * in;
      sums[0][lane] += in;
      sums[1][lane] += x;
      sums[2][lane] += y;
      sums[3][lane] += excess;
      sums[4][lane] += x * x;
      sums[5][lane] += x * y;
      sums[6][lane] += y * y;
      sums[7][lane] += x * excess;
      sums[8][lane] += y * excess;
    }
  }
  const double count = lane_sum(sums[0]);
  if (count < 3) return {};
  const auto mean = [&](int which) { return lane_sum(sums[which]) / count; };
  const double x = mean(1), y = mean(2), excess = mean(3);
  const double xx = mean(4) - x * x, xy = mean(5) - x * y, yy = mean(6) - y * y;
  const double xe = mean(7) - x * excess, ye = mean(8) - y * excess, determinant = xx * yy - xy * xy;
  if (!(determinant > 1e-18)) return {};
  const double a = (xe * yy - ye * xy) / (2 * determinant), b = (ye * xx - xe * xy) / (2 * determinant);
  const double squared = r2 + excess - 2 * (a * x + b * y) + a * a + b * b;
  if (!(squared > 0)) return {};
  return Circle{cx + a, cy + b, std::sqrt(squared)};
}

TREEX_SIMD double Section::score(Circle circle, double bandwidth) const {
  const auto cx = float(circle.x), cy = float(circle.y), r = float(circle.radius), scale = float(1 / bandwidth);
  alignas(64) float sums[kLanes] = {};
  for (std::size_t i = 0; i < x_.size(); i += kLanes) {
    FOR_LANES(lane) {
      const float dx = x_[i + lane] - cx, dy = y_[i + lane] - cy;
      sums[lane] += bell((std::sqrt(dx * dx + dy * dy) - r) * scale);
    }
  }
  return lane_sum(sums) * kGaussianPeak / bandwidth;
}

TREEX_SIMD Section::Slopes Section::slopes(Circle circle, double bandwidth) const {
  const auto cx = float(circle.x), cy = float(circle.y), r = float(circle.radius), scale = float(1 / bandwidth);
  alignas(64) float sums[10][kLanes] = {};
  for (std::size_t i = 0; i < x_.size(); i += kLanes) {
    FOR_LANES(lane) {
      const float dx = x_[i + lane] - cx, dy = y_[i + lane] - cy, distance = std::sqrt(dx * dx + dy * dy + 1e-12f);
      const float inverse = 1 / distance, nx = dx * inverse, ny = dy * inverse, u = (distance - r) * scale;
      const float value = bell(u), pull = value * u * scale, bend = value * (u * u - 1) * scale * scale;
      const float turn = pull * inverse;
      sums[0][lane] += value;
      sums[1][lane] += pull * nx;
      sums[2][lane] += pull * ny;
      sums[3][lane] += pull;
      sums[4][lane] += bend * nx * nx - turn * ny * ny;
      sums[5][lane] += (bend + turn) * nx * ny;
      sums[6][lane] += bend * ny * ny - turn * nx * nx;
      sums[7][lane] += bend * nx;
      sums[8][lane] += bend * ny;
      sums[9][lane] += bend;
    }
  }
  const auto total = [&](int which) { return lane_sum(sums[which]) * kGaussianPeak / bandwidth; };
  return {total(0),
          {total(1), total(2), total(3)},
          {{{total(4), total(5), total(7)}, {total(5), total(6), total(8)}, {total(7), total(8), total(9)}}}};
}

double Section::completeness(Circle circle, double tolerance) const {
  constexpr int kSectors = 73;
  std::bitset<kSectors> seen;
  for (std::size_t i = 0; i < size_; ++i) {
    const double dx = x_[i] - circle.x, dy = y_[i] - circle.y;
    if (std::abs(std::sqrt(dx * dx + dy * dy) - circle.radius) <= tolerance)
      seen[static_cast<int>((std::atan2(dy, dx) + kPi) / (2 * kPi) * kSectors) % kSectors] = true;
  }
  return double(seen.count()) / kSectors;
}

}  // namespace treex
