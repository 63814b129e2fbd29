#include "tubes/first_tube.hpp"

#include "tubes/circle.hpp"

namespace treex {
namespace {

// Points in a window of 0.6 m round the start. Bark in a dense scan has more, and a faint stem fewer.
constexpr std::size_t kFewestForSharp = 150, kMostForFaint = 400;
constexpr std::size_t kSparse = 40;  // With fewer, the stem may be sharp and only thinly scanned.
constexpr double kWindowArea = kPi * 0.6 * 0.6;

// A guess gains by its fit, so it needs less than a start does. So does a thin wall, which foliage seldom fills.
constexpr double kContrastToFit = 8, kEvidenceOfAThinWall = 9;
constexpr double kThinWall = 0.02;  // Metres of noise.

// Metres from a line, within which a point lies on it.
constexpr double kSharpTolerance = 0.06, kFaintTolerance = 0.1;
constexpr double kBeyondAnyWindow = 10;
constexpr int kFewestLevels = 6;                          // Of a window's 16, that have a point on a stem's line.
constexpr std::size_t kLeanDraws = 28, kCircleDraws = 7;  // A circle is tried for each pair of its draws.

// A faint stem is tried with every lean and circle of a fixed set. Random draws would find it only now and then.
constexpr double kLeanStep = 0.1, kFixedLeans = 0.32;  // Run over rise.
constexpr std::size_t kOpenAir = 150;  // Only among fewer points does a faint stem show at a steeper lean.
constexpr double kThinRadii[] = {0.04, 0.07}, kUsualRadii[] = {0.11, 0.16}, kThickRadii[] = {0.23, 0.32, 0.45};
constexpr double kNoisePerRadius = 0.1;  // A wide circle gets a thick wall, as the next one is further off.

// Upright wins unless a lean is clearly better.
double uprightness(double lean_x, double lean_y) { return 1 - 0.3 * std::sqrt(lean_x * lean_x + lean_y * lean_y); }

class BestLean {
 public:
  BestLean(const Window& window, Tube& axis, double tolerance) : window_(window), axis_(axis), tolerance_(tolerance) {}

  void offer(double lean_x, double lean_y) {
    const double factor = uprightness(lean_x, lean_y);
    const double merit = factor * window_.filled_levels(lean_x, lean_y, tolerance_, merit_ / factor);
    if (merit <= merit_) return;
    merit_ = merit;
    axis_.lean_x = lean_x;
    axis_.lean_y = lean_y;
  }

  // Offers the lines from the middle of the window to some points, if they lean more than `least`.
  void offer_towards(Span<Index> rows, double least) {
    for (const Index row : rows) {
      const auto [x, y, z] = window_[row];
      if (x * x + y * y > least * least * z * z) offer(x / z, y / z);
    }
  }

 private:
  const Window& window_;
  Tube& axis_;
  double tolerance_, merit_ = 0;
};

}  // namespace

std::optional<TracedTube> FirstTube::through(Point start, bool or_blurred) {
  Tube axis{start.x / kTicksPerMetre, start.y / kTicksPerMetre, start.z / kTicksPerMetre, 0, 0, 0.015, 0.016};
  window_.gather(scene_, axis, 0.6, 0.6);
  const std::size_t count = window_.size();
  if (count >= kFewestForSharp)
    if (const auto sharp = sharp_tube(axis)) return sharp;
  if (count > kMostForFaint || !or_blurred) return {};
  axis.noise = count < kSparse ? 0.02 : 0.04;
  window_.gather(scene_, axis, 0.7, 1.2);
  return window_.size() < 12 ? std::nullopt : faint_tube(axis);
}

std::optional<TracedTube> FirstTube::sharp_tube(Tube axis) {
  window_.draw_lots();
  BestLean lean(window_, axis, kSharpTolerance);
  lean.offer(0, 0);
  lean.offer_towards(window_.sample_along(kLeanDraws), 0);
  if (!stands_out(axis, kSharpTolerance)) return {};
  window_.look_along(axis);
  const Guess guesses[] = {{axis, window_.contrast(axis)},
                           best_drawn_circle(axis, 0.12),
                           best_drawn_circle(axis, 0.3),
                           best_drawn_circle(axis, 0.7)};
  return best_fitted({guesses, 4}, kSharp);
}

std::optional<TracedTube> FirstTube::faint_tube(Tube axis) {
  if (window_.along(0, 0, kBeyondAnyWindow).levels < kFewestLevels) return {};
  BestLean lean(window_, axis, kFaintTolerance);
  lean.offer(0, 0);  // It wins most often, and then spares the others a close look.
  constexpr int kSteps = int(kFixedLeans / kLeanStep);
  for (int x = -kSteps; x <= kSteps; ++x)
    for (int y = -kSteps; y <= kSteps; ++y)
      if ((x || y) && (x * x + y * y) * kLeanStep * kLeanStep <= kFixedLeans * kFixedLeans)
        lean.offer(kLeanStep * x, kLeanStep * y);
  if (window_.size() < kOpenAir) {
    window_.draw_lots();
    lean.offer_towards(window_.sample_along(kLeanDraws), kFixedLeans + kLeanStep / 2);
  }
  if (!stands_out(axis, kFaintTolerance)) return {};
  window_.look_along(axis);
  const Guess guesses[] = {{axis, window_.contrast(axis)},
                           best_fixed_circle(axis, {kThinRadii, 2}, 6),
                           best_fixed_circle(axis, {kUsualRadii, 2}, 8),
                           best_fixed_circle(axis, {kThickRadii, 3}, 12)};
  return best_fitted({guesses, 4}, kMostNoise);
}

// Whether points line up along the axis more than foliage would.
bool FirstTube::stands_out(const Tube& axis, double tolerance) const {
  const Window::Line line = window_.along(axis.lean_x, axis.lean_y, tolerance);
  return line.levels >= kFewestLevels && line.near >= 0.1 * line.around;
}

// Of the circles through the middle of the window and two points within `reach`.
FirstTube::Guess FirstTube::best_drawn_circle(const Tube& axis, double reach) {
  const auto seen = [&](double x, double y, double z) { return std::pair(x - axis.lean_x * z, y - axis.lean_y * z); };
  const Span<Index> drawn = window_.sample_around(axis.lean_x, axis.lean_y, reach / 4, reach, kCircleDraws);
  Guess best{axis, 0};
  for (auto first = drawn.begin(); first != drawn.end(); ++first)
    for (auto second = drawn.begin(); second != first; ++second) {
      const auto a = std::apply(seen, window_[*first]), b = std::apply(seen, window_[*second]);
      const auto circle = circle_through(0, 0, a.first, a.second, b.first, b.second);
      if (!circle || 2 * circle->radius > std::min(max_diameter_, 5 * reach)) continue;
      Tube tube = axis;
      tube.x += circle->x;
      tube.y += circle->y;
      tube.radius = circle->radius;
      if (const double contrast = window_.contrast(tube); contrast > best.contrast) best = {tube, contrast};
    }
  return best;
}

// Of the circles through the middle of the window whose centres lie in so many directions from it.
FirstTube::Guess FirstTube::best_fixed_circle(const Tube& axis, Span<double> radii, int directions) const {
  Guess best{axis, 0};
  for (const double radius : radii)
    for (int direction = 0; direction < directions; ++direction) {
      const auto [cos, sin] = kCompass[direction * kCompassPoints / directions];
      Tube tube = axis;
      tube.x += radius * cos;
      tube.y += radius * sin;
      tube.radius = radius;
      tube.noise = greater(axis.noise, kNoisePerRadius * radius);
      if (const double contrast = window_.contrast(tube); contrast > best.contrast) best = {tube, contrast};
    }
  return best;
}

// The first guess is the line itself, which a thin stem fills. A circle is fitted only if it does better.
std::optional<TracedTube> FirstTube::best_fitted(Span<Guess> guesses, double most_noise) {
  const bool is_line_best = guesses[0].contrast >= guesses[1].contrast;
  const double background = double(window_.size()) / kWindowArea;
  std::optional<TracedTube> best;
  double best_gain = 0;
  for (std::size_t number = 0; number < guesses.size; ++number) {
    auto [tube, contrast] = guesses[number];
    const bool is_beaten = number == 0 ? !is_line_best : contrast <= guesses[0].contrast;
    if (contrast < kContrastToFit || is_beaten) continue;
    for (int round = 0; round < 2 && 2 * tube.radius < 1.2 * max_diameter_; ++round) {
      fitting_.gather(scene_, tube, tube.surroundings() + 0.15, window_.half_height());
      tube = fitting_.refine(tube, {0.1 + tube.radius, 0.2, 0.05 + tube.radius, most_noise}, 3);
    }
    if (2 * tube.radius >= 1.2 * max_diameter_) continue;
    const Support support = fitting_.support(tube);
    // The log-likelihood gained over an even scatter: a tight ring beats a loose one round the same points.
    const double gain = support.wall_points * std::log(support.wall_points / (tube.wall_area() * background / 4)) -
                        2 * support.inner_points;
    const double least_evidence = tube.noise < kThinWall ? kEvidenceOfAThinWall : kEvidenceToStart;
    // A wide circle that merely grazes a stem has its points in one short arc.
    if (support.evidence >= least_evidence && support.arc >= kLeastArc && gain > best_gain) {
      best = {tube, support};
      best_gain = gain;
    }
  }
  return best;
}

}  // namespace treex
