#include "stems/paper/circles.hpp"

#include "base/draws.hpp"
#include "base/linear.hpp"

namespace treex {
namespace {

bool within_bounds(Circle circle, const Section& section, const CircleRules& rules) {
  const double margin = 2 * rules.bandwidth;
  return 2 * circle.radius >= rules.min_diameter && 2 * circle.radius <= rules.max_diameter &&
         std::abs(circle.x) <= section.half_width() + margin && std::abs(circle.y) <= section.half_depth() + margin;
}

std::vector<Circle> ransac_circles(const Section& section, const CircleRules& rules) {
  std::vector<Circle> circles;
  Draws draws;
  for (int iteration = 0; iteration < rules.ransac_iterations; ++iteration) {
    const std::size_t a = draws.below(section.size()), b = draws.below(section.size()), c = draws.below(section.size());
    auto circle = section.through(a, b, c);
    if (!circle || !within_bounds(*circle, section, rules)) continue;
    circle = section.refit(*circle, rules.bandwidth);
    if (circle && within_bounds(*circle, section, rules)) circles.push_back(*circle);
  }
  return circles;
}

// Newton's step where the score is concave, and one bandwidth up the gradient elsewhere.
std::array<double, 3> uphill(const Section::Slopes& slopes, double bandwidth) {
  LinearSystem<3> newton;
  newton.right = slopes.gradient;
  for (int i = 0; i < 3; ++i)
    for (int j = 0; j < 3; ++j) newton.matrix[i][j] = -slopes.hessian[i][j];
  const bool concave = newton.solve();
  auto step = concave ? newton.right : slopes.gradient;
  const double length = std::hypot(step[0], step[1], step[2]);
  if (length > 0 && (!concave || length > bandwidth))
    for (double& part : step) part *= bandwidth / length;
  return step;
}

std::optional<Circle> climb(Circle circle, double bandwidth, const Section& section, const CircleRules& rules) {
  constexpr int kMaxIterations = 1000;
  constexpr double kLeastStep = 1e-5;
  for (int iteration = 0; iteration < kMaxIterations; ++iteration) {
    const auto slopes = section.slopes(circle, bandwidth);
    const auto step = uphill(slopes, bandwidth);
    for (double share = 1;; share /= 2) {
      if (!(share * std::hypot(step[0], step[1], step[2]) >= kLeastStep)) return circle;
      const Circle next{circle.x + share * step[0], circle.y + share * step[1], circle.radius + share * step[2]};
      if (section.score(next, bandwidth) > slopes.score) {
        circle = next;
        break;
      }
    }
    if (!within_bounds(circle, section, rules)) return {};
  }
  return {};
}

std::vector<Circle> gradient_circles(const Section& section, const CircleRules& rules) {
  std::vector<Circle> circles;
  for (const double across : {-2. / 3, 0., 2. / 3})
    for (const double along : {-2. / 3, 0., 2. / 3})
      for (const double diameter :
           {rules.min_diameter, (rules.min_diameter + rules.max_diameter) / 2, rules.max_diameter})
        // A start several bandwidths from the stem feels no pull, so each is also run with a kernel that narrows.
        for (const double widest : {1, 8}) {
          std::optional<Circle> circle{{across * section.half_width(), along * section.half_depth(), diameter / 2}};
          for (double width = widest; circle && width >= 1; width /= 2)
            circle = climb(*circle, width * rules.bandwidth, section, rules);
          if (circle) circles.push_back(*circle);
        }
  return circles;
}

// The best circle that is complete enough. One that isn't must not suppress those that it overlaps: on a stem seen
// from one side, the best score often goes to a slightly wider circle with too short an arc.
std::optional<ScoredCircle> best_circle(const std::vector<Circle>& circles, const Section& section,
                                        const CircleRules& rules) {
  std::vector<ScoredCircle> left;
  for (const Circle& circle : circles)
    if (const double score = section.score(circle, rules.bandwidth); score >= rules.min_score)
      left.push_back({circle, score});
  std::stable_sort(left.begin(), left.end(), [](const auto& a, const auto& b) { return a.score > b.score; });
  if (rules.best_only && !left.empty()) left.resize(1);
  // Many draws refit to the same circle.
  left.erase(std::unique(left.begin(), left.end(), [](const auto& a, const auto& b) { return a.score == b.score; }),
             left.end());
  for (const ScoredCircle& best : left)
    if (rules.min_completeness <= 0 || section.completeness(best.circle, rules.bandwidth) >= rules.min_completeness)
      return best;
  return {};
}

}  // namespace

std::vector<ScoredCircle> fit_circles(Groups<Point> layers, const CircleRules& rules, Workers& workers) {
  require(rules.bandwidth >= 1e-4 && rules.bandwidth <= 10 && rules.min_diameter > 0 && rules.max_diameter <= 1000,
          "the bandwidth or a diameter is out of range");
  std::vector<ScoredCircle> fitted(layers.size(), {{NAN, NAN, NAN}, NAN});
  workers.each(layers.size(), 1, [&](std::size_t layer) {
    if (layers[layer].size < std::max<std::size_t>(rules.min_points, 3)) return;
    const Section section(layers[layer]);
    const auto circles = rules.gradient ? gradient_circles(section, rules) : ransac_circles(section, rules);
    if (const auto best = best_circle(circles, section, rules))
      fitted[layer] = {section.in_patch(best->circle), best->score};
  });
  return fitted;
}

}  // namespace treex
