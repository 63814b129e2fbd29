#include "stems/auto/tube.hpp"

#include <bitset>

#include "base/linear.hpp"

namespace treex {
namespace {

constexpr float kPadding = 1e4f;
constexpr double kLowestHeight = 0.15;  // Below it, the ground would count against the stem.
constexpr double kSteepestLean = 1.4;

// What one point in the wall, or outside it, says for a wall eight times as dense as its surroundings.
struct Votes {
  double wall, outer, inner;

  explicit Votes(const Tube& tube) {
    constexpr double kContrast = 8;
    const double share = tube.wall_area() / (kPi * tube.surroundings() * tube.surroundings());
    outer = -std::log(1 + (kContrast - 1) * share);
    wall = std::log(kContrast) + outer;
    inner = 3 * outer;  // Branches grow outside a stem, but nothing grows in it.
  }
};

constexpr int kSectors = 32;

int sector_of(double x, double y) {
  const double across = std::abs(x), along = std::abs(y),
               slope = std::min(across, along) / std::max({across, along, 1e-9});
  const int in_octant = (slope > 0.19891) + (slope > 0.41421) + (slope > 0.66818);
  return (x < 0) * 16 + (y < 0) * 8 + (along > across) * 4 + in_octant;
}

}  // namespace

double Tube::axis_distance(Point p) const {
  const double dz = p.z / kTicksPerMetre - z;
  const double dx = p.x / kTicksPerMetre - x - lean_x * dz, dy = p.y / kTicksPerMetre - y - lean_y * dz;
  const double along = dx * lean_x + dy * lean_y;
  return std::sqrt(std::max(dx * dx + dy * dy - along * along / (1 + lean_x * lean_x + lean_y * lean_y), 0.0));
}

TREEX_SIMD void Window::gather(const Scene& scene, const Tube& around, double reach, double half_height) {
  const auto ticks = [](double metres) {
    return static_cast<std::int32_t>(std::clamp<double>(std::round(metres * kTicksPerMetre), -kMaxTicks, kMaxTicks));
  };
  const Point middle{ticks(around.x), ticks(around.y), ticks(around.z)};
  middle_x_ = middle.x / kTicksPerMetre;
  middle_y_ = middle.y / kTicksPerMetre;
  middle_z_ = middle.z / kTicksPerMetre;
  half_height_ = half_height;
  reach *= std::sqrt(1 + around.lean_x * around.lean_x + around.lean_y * around.lean_y);
  const double wide = reach + std::abs(around.lean_x) * half_height,
               deep = reach + std::abs(around.lean_y) * half_height;
  scene.tree.find_leaves({{ticks(around.x - wide), ticks(around.y - deep), ticks(around.z - half_height)},
                          {ticks(around.x + wide), ticks(around.y + deep), ticks(around.z + half_height)}},
                         0, leaves_);
  if (const std::size_t room = (leaves_.size() + 1) * kLanes; room > x_.size()) {
    for (auto* column : {&x_, &y_, &z_, &ground_, &distances_}) column->resize(2 * room);
    level_bits_.resize(2 * room);
  }
  const auto lean_x = float(around.lean_x), lean_y = float(around.lean_y), half = float(half_height);
  const auto limit = float(reach * reach), metres = float(1 / kTicksPerMetre);
  std::size_t size = 0;
  for (const NearLeaf& near : leaves_) {
    const Leaf& leaf = scene.tree.leaf(near.leaf);
    alignas(64) float x[kLanes], y[kLanes], z[kLanes];
    LaneMask inside = 0;
    REDUCE_LANES(lane, | : inside) {
      x[lane] = float(leaf.x[lane] - middle.x) * metres;
      y[lane] = float(leaf.y[lane] - middle.y) * metres;
      z[lane] = float(leaf.z[lane] - middle.z) * metres;
      const float dx = x[lane] - lean_x * z[lane], dy = y[lane] - lean_y * z[lane];
      inside |= kLaneBit[lane] & -LaneMask((dx * dx + dy * dy <= limit) & (std::abs(z[lane]) < half));
    }
    for (inside &= scene.tree.lanes_of(near.leaf); inside;) {
      const int lane = pop_lane(inside);
      const float height = scene.heights[leaf.row[lane]];
      x_[size] = x[lane];
      y_[size] = y[lane];
      z_[size] = z[lane];
      ground_[size] = z[lane] - height;
      level_bits_[size] = 1 << lesser(static_cast<int>((z[lane] + half) * (8 / half)), 15);
      size += height >= kLowestHeight && height < 1e4f;
    }
  }
  size_ = size;
  padded_ = (size + kLanes - 1) / kLanes * kLanes;
  for (std::size_t i = size; i < padded_; ++i) {
    x_[i] = y_[i] = kPadding;
    z_[i] = 0;
    level_bits_[i] = 0;
  }
}

TREEX_SIMD Window::Line Window::along(double lean_x, double lean_y, double tolerance) const {
  const auto run_x = float(lean_x), run_y = float(lean_y), limit = float(tolerance * tolerance);
  alignas(64) std::int32_t levels[kLanes] = {}, near[kLanes] = {}, around[kLanes] = {};
  for (std::size_t i = 0; i < padded_; i += kLanes) {
    FOR_LANES(lane) {
      const float dx = x_[i + lane] - run_x * z_[i + lane], dy = y_[i + lane] - run_y * z_[i + lane];
      const float squared = dx * dx + dy * dy;
      levels[lane] |= level_bits_[i + lane] & -std::int32_t(squared <= limit);
      near[lane] += squared <= limit;
      around[lane] += squared <= 16 * limit;
    }
  }
  std::bitset<16> seen;
  for (const std::int32_t bits : levels) seen |= bits;
  return {static_cast<int>(seen.count()), lane_sum(near), lane_sum(around)};
}

TREEX_SIMD void Window::measure(const Tube& tube) const {
  const Tube level = tube.at(middle_z_);
  const auto x = float(level.x - middle_x_), y = float(level.y - middle_y_);
  const auto run_x = float(tube.lean_x), run_y = float(tube.lean_y), shrink = 1 / (1 + run_x * run_x + run_y * run_y);
  for (std::size_t i = 0; i < padded_; i += kLanes) {
    FOR_LANES(lane) {
      const float dx = x_[i + lane] - x - run_x * z_[i + lane], dy = y_[i + lane] - y - run_y * z_[i + lane];
      const float along = dx * run_x + dy * run_y;
      distances_[i + lane] = std::sqrt(greater(dx * dx + dy * dy - along * along * shrink, 1e-10f));
    }
  }
}

TREEX_SIMD double Window::contrast(const Tube& tube) const {
  measure(tube);
  const auto from = float(tube.radius - tube.wall()), to = float(tube.radius + tube.wall()),
             edge = float(tube.surroundings());
  alignas(64) std::int32_t inner[kLanes] = {}, through_wall[kLanes] = {}, all[kLanes] = {};
  for (std::size_t i = 0; i < padded_; i += kLanes) {
    FOR_LANES(lane) {
      const float distance = distances_[i + lane];
      inner[lane] += distance < from;
      through_wall[lane] += distance <= to;
      all[lane] += distance <= edge;
    }
  }
  const Votes votes(tube);
  const double inside = lane_sum(inner), through = lane_sum(through_wall);
  return votes.inner * inside + votes.wall * (through - inside) + votes.outer * (lane_sum(all) - through);
}

Support Window::support(const Tube& tube) const {
  measure(tube);
  const Votes votes(tube);
  const Tube level = tube.at(middle_z_);
  const double wall = tube.wall(), edge = tube.surroundings();
  Support support{0, 0, 0, 0, 0, INFINITY, -INFINITY, 0};
  double eighths[8] = {}, outer[8][4] = {}, sectors[kSectors] = {};
  for (std::size_t i = 0; i < size_; ++i) {
    if (distances_[i] > edge) continue;
    const int eighth = (bit_width(level_bits_[i]) - 1) / 2;
    const double off = distances_[i] - tube.radius;
    const double dx = x_[i] + middle_x_ - level.x - tube.lean_x * z_[i],
                 dy = y_[i] + middle_y_ - level.y - tube.lean_y * z_[i];
    if (off > wall) {
      ++outer[eighth][(dx < 0) * 2 + (dy < 0)];
      ++support.outer_points;
    } else if (off < -wall) {
      eighths[eighth] += votes.inner;
      ++support.inner_points;
    } else {
      eighths[eighth] += votes.wall;
      ++support.wall_points;
      ++sectors[sector_of(dx, dy)];
      support.lowest = std::min(support.lowest, middle_z_ + z_[i]);
      support.highest = std::max(support.highest, middle_z_ + z_[i]);
      support.ground += middle_z_ + ground_[i];
    }
  }
  for (int eighth = 0; eighth < 8; ++eighth) {
    // A branch fills one quadrant, and foliage all of them, so the fullest counts for less.
    const auto& quadrants = outer[eighth];
    const double all = quadrants[0] + quadrants[1] + quadrants[2] + quadrants[3];
    const double counted = std::min(all, 2 + 1.7 * (all - *std::max_element(quadrants, quadrants + 4)));
    support.evidence += std::clamp(eighths[eighth] + votes.outer * counted, -2.0, 3.0);
  }
  // The chance that two points share a sector gives the number of sectors that they fill evenly.
  double sharing = 0;
  for (const double count : sectors) sharing += count * (count - 1);
  support.arc = std::min(support.wall_points * (support.wall_points - 1) / (sharing + 1) / kSectors, 1.0);
  support.ground /= std::max(support.wall_points, 1.0);
  return support;
}

Tube Window::refine(Tube tube, Slack slack, int iterations) const {
  const Tube start = tube = tube.at(middle_z_);
  for (int iteration = 0; iteration < iterations; ++iteration) {
    measure(tube);
    const double width = 1.7 * tube.wall();
    const double shrink = 1 / (1 + tube.lean_x * tube.lean_x + tube.lean_y * tube.lean_y);
    LinearSystem<5> system;
    double weights = 0, squares = 0;
    for (std::size_t i = 0; i < size_; ++i) {
      const double off = distances_[i] - tube.radius;
      if (std::abs(off) >= width) continue;
      const double dx = x_[i] + middle_x_ - tube.x - tube.lean_x * z_[i],
                   dy = y_[i] + middle_y_ - tube.y - tube.lean_y * z_[i];
      const double along = (dx * tube.lean_x + dy * tube.lean_y) * shrink, inverse = 1 / distances_[i];
      const double nx = (dx - along * tube.lean_x) * inverse, ny = (dy - along * tube.lean_y) * inverse;
      const double fade = 1 - off * off / (width * width), weight = fade * fade;
      system.add({nx, ny, nx * (z_[i] + along), ny * (z_[i] + along), 1}, off, weight);
      weights += weight;
      squares += weight * off * off;
    }
    if (weights < 2) break;
    // The weights narrow the residuals to about 0.85 of their spread; the start's noise counts as four points.
    tube.noise = std::clamp(std::sqrt((squares / 0.72 + 4 * start.noise * start.noise) / (weights + 4)), kLeastNoise,
                            std::min(slack.most_noise, kMostNoise));
    // Errors along a stem are correlated, so a dense scan isn't allowed to outvote the slack entirely.
    const double variance = tube.noise * tube.noise * (1 + weights / 60);
    const double strayed[5] = {tube.x - start.x, tube.y - start.y, tube.lean_x - start.lean_x,
                               tube.lean_y - start.lean_y, tube.radius - start.radius};
    const double allowed[5] = {slack.position, slack.position, slack.lean, slack.lean, slack.radius};
    for (int i = 0; i < 5; ++i) {
      const double stiffness = variance / (allowed[i] * allowed[i]);
      system.matrix[i][i] += stiffness;
      system.right[i] -= stiffness * strayed[i];
    }
    if (!system.solve()) break;
    tube.x += system.right[0];
    tube.y += system.right[1];
    tube.lean_x = std::clamp(tube.lean_x + system.right[2], -kSteepestLean, kSteepestLean);
    tube.lean_y = std::clamp(tube.lean_y + system.right[3], -kSteepestLean, kSteepestLean);
    tube.radius = std::clamp(tube.radius + system.right[4], 0.005, 10.0);
  }
  return tube;
}

}  // namespace treex
