#include "tubes/tube.hpp"

#include <bitset>

#include "base/floats.hpp"

namespace treex {
namespace {

constexpr float kPadding = 1e4f;
constexpr double kLowestHeight = 0.15;  // Below it, the ground would count against the stem.
constexpr double kLotCell = 0.05;

// No border is hard, so that a point which moves a little changes the evidence a little.
constexpr double kWallBlur = 0.5;    // The width of a border round the axis, as a share of the wall's half thickness.
constexpr double kEighthBlur = 0.3;  // That of a border between two eighths of the height, in eighths.

double share_within(double value, double border, double per_blur) {
  return std::clamp(0.5 + (border - value) * per_blur, 0.0, 1.0);
}

// Counts the points in a circle with a blurred border, in whole units so that the order of the sum can't change it.
class SoftCount {
 public:
  SoftCount(double radius, double blur)
      : squared_(float(radius * std::abs(radius))), slope_(float(kUnits / 2 / blur / (std::abs(radius) + 1e-3))) {}

  void add(Floats squared_distances) {
    const Floats units = at_least_zero((squared_ - squared_distances) * slope_ + kUnits / 2);
    units_ += to_ints(from_bits(lesser(bits_of(units), bits_of(kUnits + Floats{}))));
  }
  double points() const { return total_of(units_) / double(kUnits); }

 private:
  static constexpr float kUnits = 64;

  float squared_, slope_;
  Ints units_{};
};

// What one point in the wall, or outside it, says for a wall eight times as dense as its surroundings.
struct Weights {
  double wall, outer, inner;

  explicit Weights(const Tube& tube) {
    constexpr double kContrast = 8;
    const double share = tube.wall_area() / (kPi * tube.surroundings() * tube.surroundings());
    outer = -std::log(1 + (kContrast - 1) * share);
    wall = std::log(kContrast) + outer;
    inner = 3 * outer;  // Branches grow outside a stem, but nothing grows in it.
  }
};

// Adds to some rows of the lower triangle of `sums`: as many as fit the registers. `count` is a multiple of four.
template <int First, int End, int Run>
void add_products(const double (&left)[6][Run], const double (&right)[6][Run], int count, double (&sums)[6][6]) {
  Doubles lanes[End - First][End] = {};
  for (int at = 0; at < count; at += 4) {
    TREEX_PRAGMA(GCC unroll 6)
    for (int i = First; i < End; ++i) {
      TREEX_PRAGMA(GCC unroll 6)
      for (int j = 0; j <= i; ++j)
        lanes[i - First][j] += loaded<Doubles>(left[i] + at) * loaded<Doubles>(right[j] + at);
    }
  }
  TREEX_PRAGMA(GCC unroll 6)
  for (int i = First; i < End; ++i) {
    TREEX_PRAGMA(GCC unroll 6)
    for (int j = 0; j <= i; ++j) {
      const Doubles own = lanes[i - First][j];
      sums[i][j] += (own[0] + own[2]) + (own[1] + own[3]);
    }
  }
}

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
    for (auto* column : {&x_, &y_, &z_, &ground_, &distances_, &across_x_, &across_y_}) column->resize(2 * room);
    level_bits_.resize(2 * room);
    rows_.resize(2 * room);
    lots_.resize(2 * room);
    drawn_.resize(2 * room);
  }
  const auto lean_x = float(around.lean_x), lean_y = float(around.lean_y), half = float(half_height);
  const auto limit = float(reach * reach), metres = float(1 / kTicksPerMetre);
  float *to_x = x_.data(), *to_y = y_.data(), *to_z = z_.data(), *to_ground = ground_.data();
  std::size_t size = 0;
  for (const NearLeaf& near : leaves_) {
    const Leaf& leaf = scene.tree.leaf(near.leaf);
    const int count = scene.tree.size_of(near.leaf);
    float x[kLanes], y[kLanes], z[kLanes];
    LaneMask inside = 0;
    for (int lane = 0; lane < kLanes; lane += kFloats) {
      const Floats own_x = to_floats(load_ints(leaf.x + lane) - middle.x) * metres;
      const Floats own_y = to_floats(load_ints(leaf.y + lane) - middle.y) * metres;
      const Floats own_z = to_floats(load_ints(leaf.z + lane) - middle.z) * metres;
      const Floats dx = own_x - lean_x * own_z, dy = own_y - lean_y * own_z;
      const Ints level = bits_of(from_bits(bits_of(own_z) & 0x7FFFFFFF) - half);
      inside |= negative_lanes(level & ~bits_of(limit - (dx * dx + dy * dy))) << lane;
      store_floats(x + lane, own_x);
      store_floats(y + lane, own_y);
      store_floats(z + lane, own_z);
    }
    for (inside &= first_lanes(count); inside;) {
      const int lane = pop_lane(inside);
      const float height = scene.heights[leaf.row[lane]];
      to_x[size] = x[lane];
      to_y[size] = y[lane];
      to_z[size] = z[lane];
      to_ground[size] = z[lane] - height;
      size += (height >= kLowestHeight) & (height < 1e4f);
    }
  }
  std::int32_t* bits = level_bits_.data();
  for (std::size_t i = 0; i < size; ++i) bits[i] = 1 << lesser(static_cast<int>((to_z[i] + half) * (8 / half)), 15);
  size_ = size;
  padded_ = (size + kLanes - 1) / kLanes * kLanes;
  for (std::size_t i = size; i < padded_; ++i) {
    x_[i] = y_[i] = kPadding;
    z_[i] = 0;
    level_bits_[i] = 0;
  }
}

TREEX_SIMD void Window::draw_lots() {
  const auto cell = [](double middle, float offset) {
    // Half a tick keeps the sum's rounding from moving a point across a side.
    return std::int64_t{std::int32_t((middle + offset + 0.5 / kTicksPerMetre + 1e6) * (1 / kLotCell))};
  };
  std::uint32_t* lots = lots_.data();
  const float *x = x_.data(), *y = y_.data(), *z = z_.data();
  for (std::size_t i = 0, end = padded_; i < end; ++i) {
    std::uint64_t key = cell_key(cell(middle_x_, x[i]), cell(middle_y_, y[i]), cell(middle_z_, z[i]));
    key = (key ^ key >> 31) * 0x9E3779B97F4A7C15u;
    lots[i] = std::uint32_t((key ^ key >> 29) * 0xBF58476D1CE4E5B9u >> 32);
  }
}

// `wanted` gives negative numbers for the points that it wants, and not for the padding.
template <class Wanted>
Span<Index> Window::sample(std::size_t most, Wanted wanted) {
  Index* rows = rows_.data();
  std::size_t count = 0;
  for (std::size_t first = 0; first < padded_; first += 32) {
    LaneMask lanes = 0;
    for (std::size_t i = first; i < lesser(first + 32, padded_); i += kFloats)
      lanes |= negative_lanes(wanted(load_floats(&x_[i]), load_floats(&y_[i]), load_floats(&z_[i]))) << (i - first);
    while (lanes) rows[count++] = Index(first + pop_lane(lanes));
  }
  most = lesser(most, count);
  // Lots are evenly spread, so a limit leaves few more than are needed to be sorted.
  std::size_t drawn = 0;
  for (auto limit = (std::uint64_t{most + most / 4 + 3} << 32) / (count + 1); drawn < most; limit *= 2) {
    drawn = 0;
    for (const Index row : Span(rows, count)) {
      drawn_[drawn] = std::uint64_t{lots_[row]} << 32 | row;
      drawn += lots_[row] < limit;
    }
  }
  const std::uint64_t* keys = drawn_.data();
  for (std::size_t i = 0; i < drawn; ++i) {
    std::size_t rank = 0;
    for (std::size_t other = 0; other < drawn; ++other) rank += keys[other] < keys[i];
    rows[rank] = Index(keys[i]);
  }
  return {rows, most};
}

TREEX_SIMD Span<Index> Window::sample_along(std::size_t most) {
  const auto least = float(0.4 * half_height_), steepest = float(kSteepestLean * kSteepestLean);
  return sample(most, [&](Floats x, Floats y, Floats z) {
    return bits_of(least * least - z * z) & bits_of(x * x + y * y - steepest * z * z);
  });
}

TREEX_SIMD Span<Index> Window::sample_around(double lean_x, double lean_y, double inner, double outer,
                                             std::size_t most) {
  return sample(most, [&](Floats x, Floats y, Floats z) {
    const Floats dx = x - float(lean_x) * z, dy = y - float(lean_y) * z, squared = dx * dx + dy * dy;
    return bits_of(squared - float(outer * outer)) & bits_of(float(inner * inner) - squared);
  });
}

TREEX_SIMD Window::Line Window::along(double lean_x, double lean_y, double tolerance) const {
  const auto run_x = float(lean_x), run_y = float(lean_y), limit = float(tolerance * tolerance);
  Ints levels{}, near{}, around{};  // The last two count down from the number of all.
  for (std::size_t i = 0; i < padded_; i += kFloats) {
    const Floats z = load_floats(&z_[i]), dx = load_floats(&x_[i]) - run_x * z, dy = load_floats(&y_[i]) - run_y * z;
    const Floats squared = dx * dx + dy * dy;
    const Ints beyond = bits_of(limit - squared) >> 31;
    levels = levels | (load_ints(&level_bits_[i]) & ~beyond);
    near += beyond;
    around += bits_of(16 * limit - squared) >> 31;
  }
  std::bitset<16> seen;
  for (int lane = 0; lane < kFloats; ++lane) seen |= levels[lane];
  return {static_cast<int>(seen.count()), int(Index(padded_) + total_of(near)), int(Index(padded_) + total_of(around))};
}

TREEX_SIMD double Window::filled_levels(double lean_x, double lean_y, double tolerance, double to_beat) const {
  const auto run_x = float(lean_x), run_y = float(lean_y), limit = float(1.5 * tolerance * tolerance);
  const auto per_level = float(8 / half_height_);
  // Most lines have too few points to win, however those are spread over the levels.
  constexpr float kUnits = 1024;
  const float slope = 1.5f * kUnits / limit;
  float* squares = distances_.data();
  const float *all_x = x_.data(), *all_y = y_.data(), *all_z = z_.data();
  Ints units{};
  for (std::size_t i = 0, end = padded_; i < end; i += kFloats) {
    const Floats z = load_floats(all_z + i);
    const Floats dx = load_floats(all_x + i) - run_x * z, dy = load_floats(all_y + i) - run_y * z;
    const Floats squared = dx * dx + dy * dy;
    store_floats(squares + i, squared);
    const Floats rounded_up = at_least_zero((limit - squared) * slope + 2);
    units += to_ints(from_bits(lesser(bits_of(rounded_up), bits_of(kUnits + 1 + Floats{}))));
  }
  const double most_points = total_of(units) / double(kUnits);
  if (0.05 * most_points + lesser(most_points, 18.0) < to_beat) return 0;

  float levels[18] = {}, all = 0;
  for (std::size_t i = 0; i < padded_; i += kFloats) {
    const Floats z = load_floats(all_z + i), squared = load_floats(squares + i);
    for (LaneMask near = negative_lanes(squared - limit); near;) {
      const int lane = pop_lane(near);
      const float share = lesser(1.5f * (1 - squared[lane] / limit), 1.f);
      const float up = z[lane] * per_level + 8;
      const int level = int(up);
      levels[level] += share * (float(level + 1) - up);
      levels[level + 1] += share * (up - float(level));
      all += share;
    }
  }
  double filled = 0.05 * all;
  for (const float level : levels) filled += lesser(level, 1.f);
  return filled;
}

template <class Visit>
void Window::measure(const Tube& tube, Visit visit) const {
  const Tube level = tube.at(middle_z_);
  const auto x = float(level.x - middle_x_), y = float(level.y - middle_y_);
  const auto run_x = float(tube.lean_x), run_y = float(tube.lean_y), shrink = 1 / (1 + run_x * run_x + run_y * run_y);
  const float *all_x = x_.data(), *all_y = y_.data(), *all_z = z_.data();
  const Ints least = bits_of(1e-10f + Floats{});
  for (std::size_t i = 0, end = padded_; i < end; i += kFloats) {
    const Floats z = load_floats(all_z + i);
    const Floats dx = load_floats(all_x + i) - x - run_x * z, dy = load_floats(all_y + i) - y - run_y * z;
    const Floats along = dx * run_x + dy * run_y;
    visit(i, roots_of(from_bits(greater(bits_of(dx * dx + dy * dy - along * along * shrink), least))));
  }
}

Span<Index> Window::rows_between(const Tube& tube, double from, double to) const {
  const auto low = float(from - 1e-4), high = float(to + 1e-4);
  float* distances = distances_.data();
  Index* rows = rows_.data();
  std::size_t count = 0;
  LaneMask wanted = 0;
  measure(tube, [&](std::size_t first, Floats own) {
    store_floats(distances + first, own);
    wanted |= negative_lanes(bits_of(low - own) & bits_of(own - high)) << first % 32;
    if (first % 32 == 32 - kFloats || first + kFloats == padded_)
      while (wanted) rows[count++] = Index(first / 32 * 32 + pop_lane(wanted));
  });
  while (count && rows[count - 1] >= size_) --count;
  return {rows, count};
}

TREEX_SIMD void Window::look_along(const Tube& tube) {
  const double length = std::sqrt(1 + tube.lean_x * tube.lean_x + tube.lean_y * tube.lean_y);
  const double shrink = 1 / (length * (length + 1));
  sight_ = {float(1 - shrink * tube.lean_x * tube.lean_x), float(-shrink * tube.lean_x * tube.lean_y),
            float(1 - shrink * tube.lean_y * tube.lean_y)};
  const auto run_x = float(tube.lean_x), run_y = float(tube.lean_y);
  const auto [xx, xy, yy] = sight_;
  for (std::size_t i = 0; i < padded_; i += kFloats) {
    const Floats z = load_floats(&z_[i]), x = load_floats(&x_[i]) - run_x * z, y = load_floats(&y_[i]) - run_y * z;
    store_floats(&across_x_[i], xx * x + xy * y);
    store_floats(&across_y_[i], xy * x + yy * y);
  }
}

TREEX_SIMD double Window::contrast(const Tube& tube) const {
  const double blur = kWallBlur * tube.wall();
  SoftCount inside(tube.radius - tube.wall(), blur);
  SoftCount through(tube.radius + tube.wall(), blur);
  SoftCount all(tube.surroundings(), blur);
  const Tube level = tube.at(middle_z_);
  const auto out_x = float(level.x - middle_x_), out_y = float(level.y - middle_y_);
  const float x = sight_[0] * out_x + sight_[1] * out_y, y = sight_[1] * out_x + sight_[2] * out_y;
  const float *all_x = across_x_.data(), *all_y = across_y_.data();
  for (std::size_t i = 0, end = padded_; i < end; i += kFloats) {
    const Floats dx = load_floats(all_x + i) - x, dy = load_floats(all_y + i) - y, squared = dx * dx + dy * dy;
    inside.add(squared);
    through.add(squared);
    all.add(squared);
  }
  const Weights weights(tube);
  return weights.inner * inside.points() + weights.wall * (through.points() - inside.points()) +
         weights.outer * (all.points() - through.points());
}

TREEX_SIMD Support Window::support(const Tube& tube) const {
  const Weights weights(tube);
  const Tube level = tube.at(middle_z_);
  const double wall = tube.wall(), edge = tube.surroundings(), blur = kWallBlur * wall, per_blur = 1 / blur;
  const double eighths_per_metre = 4 / half_height_;
  Support support{0, 0, 0, 0, 0, INFINITY, -INFINITY, 0};
  double eighths[8] = {}, outer[8][4] = {}, sectors[kSectors] = {}, squared_shares = 0;
  for (const Index i : rows_between(tube, 0, edge)) {
    const double dx = x_[i] + middle_x_ - level.x - tube.lean_x * z_[i],
                 dy = y_[i] + middle_y_ - level.y - tube.lean_y * z_[i];
    const double inside = share_within(distances_[i], tube.radius - wall, per_blur);
    const double in_wall = share_within(distances_[i], tube.radius + wall, per_blur) - inside;
    const double outside = share_within(distances_[i], edge - blur / 2, per_blur) - in_wall - inside;

    const double eighths_up = z_[i] * eighths_per_metre + 4;
    const int border = int(eighths_up + 0.5);
    const double below = share_within(eighths_up, border, 1 / kEighthBlur);
    double in_window = 0;
    for (const auto& [eighth, share] : {std::pair{border - 1, below}, {border, 1 - below}}) {
      if (eighth < 0 || eighth > 7) continue;
      eighths[eighth] += share * (inside * weights.inner + in_wall * weights.wall);
      outer[eighth][(dx < 0) * 2 + (dy < 0)] += share * outside;
      in_window += share;
    }
    support.inner_points += in_window * inside;
    support.outer_points += in_window * outside;
    if (in_wall == 0) continue;
    const double share = in_window * in_wall;
    support.wall_points += share;
    sectors[sector_of(dx, dy)] += share;
    squared_shares += share * share;
    support.ground += share * (middle_z_ + ground_[i]);
    if (in_wall < 0.5) continue;
    support.lowest = std::min(support.lowest, middle_z_ + z_[i]);
    support.highest = std::max(support.highest, middle_z_ + z_[i]);
  }
  for (int eighth = 0; eighth < 8; ++eighth) {
    // A branch fills one quadrant, and foliage all of them, so the fullest counts for less.
    const auto& quadrants = outer[eighth];
    const double all = quadrants[0] + quadrants[1] + quadrants[2] + quadrants[3];
    const double counted = std::min(all, 2 + 1.7 * (all - *std::max_element(quadrants, quadrants + 4)));
    support.evidence += std::clamp(eighths[eighth] + weights.outer * counted, -2.0, 3.0);
  }
  // The chance that two points share a sector gives the number of sectors that they fill evenly.
  double sharing = -squared_shares;
  for (const double count : sectors) sharing += count * count;
  support.arc = std::min((support.wall_points * support.wall_points - squared_shares) / (sharing + 1) / kSectors, 1.0);
  support.ground /= std::max(support.wall_points, 1e-9);
  return support;
}

// Four points at a time, each in a lane of its own.
Window::Residuals Window::residuals(const Tube& tube) const {
  constexpr int kAtOnce = 4, kRun = 64;
  const double width = 1.7 * tube.wall(), per_width = 1 / (width * width);
  const double shrink = 1 / (1 + tube.lean_x * tube.lean_x + tube.lean_y * tube.lean_y);
  const double shift_x = middle_x_ - tube.x, shift_y = middle_y_ - tube.y, lean_x = tube.lean_x, lean_y = tube.lean_y;
  const Span<Index> rows = rows_between(tube, tube.radius - width, tube.radius + width);
  double sums[6][6] = {};  // Of the five terms and the residual, each by each.
  for (std::size_t first = 0; first < rows.size; first += kRun) {
    const int count = int(lesser<std::size_t>(kRun, rows.size - first)), padded = (count + kAtOnce - 1) & -kAtOnce;
    alignas(32) double x[kRun], y[kRun], z[kRun], distance[kRun], terms[6][kRun], weighted[6][kRun];
    for (int i = 0; i < padded; ++i) {
      const Index row = rows[first + lesser(i, count - 1)];
      x[i] = x_[row];
      y[i] = y_[row];
      z[i] = z_[row];
      distance[i] = i < count ? distances_[row] : kPadding;
    }
    TREEX_PRAGMA(omp simd)
    for (int i = 0; i < padded; ++i) {
      const double off = distance[i] - tube.radius, inverse = 1 / float(distance[i]);
      const double dx = x[i] + shift_x - lean_x * z[i], dy = y[i] + shift_y - lean_y * z[i];
      const double along = (dx * lean_x + dy * lean_y) * shrink;
      const double nx = (dx - along * lean_x) * inverse, ny = (dy - along * lean_y) * inverse;
      const double fade = greater(1 - off * off * per_width, 0.0), weight = fade * fade;
      weighted[0][i] = weight * (terms[0][i] = nx);
      weighted[1][i] = weight * (terms[1][i] = ny);
      weighted[2][i] = weight * (terms[2][i] = nx * (z[i] + along));
      weighted[3][i] = weight * (terms[3][i] = ny * (z[i] + along));
      weighted[4][i] = weight * (terms[4][i] = 1);
      weighted[5][i] = weight * (terms[5][i] = off);
    }
    add_products<0, 4>(weighted, terms, padded, sums);
    add_products<4, 6>(weighted, terms, padded, sums);
  }
  Residuals result{{}, sums[4][4], sums[5][5]};
  for (int i = 0; i < 5; ++i) {
    std::copy_n(sums[i], i + 1, result.system.matrix[i].begin());
    result.system.right[i] = sums[5][i];
  }
  return result;
}

TREEX_SIMD Tube Window::refine(Tube tube, Slack slack, int iterations) const {
  const Tube start = tube = tube.at(middle_z_);
  for (int iteration = 0; iteration < iterations; ++iteration) {
    auto [system, weights, squares] = residuals(tube);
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
