#include "tubes/tracing.hpp"

#include <iterator>

#include "base/floats.hpp"
#include "base/grouping.hpp"
#include "base/row_sorter.hpp"
#include "spatial/voxels.hpp"
#include "tubes/circle.hpp"

namespace treex {
namespace {

constexpr double kStep = 0.4;
constexpr double kLongestGap = 2.0;
constexpr double kEvidenceToStart = 12, kEvidenceToGoOn = 6;
constexpr double kSharp = 0.03;
constexpr double kLeastArc = 0.25;
constexpr std::size_t kLeanDraws = 28, kCircleDraws = 7;  // A circle is tried for each pair of its draws.
constexpr double kStartSpacing = 0.3;
constexpr double kBlock = 3.0;  // Starts in one block skip what is traced already; blocks know nothing of each other.

class Tracer {
 public:
  Tracer(const Scene& scene, const TracingRules& rules) : scene_(scene), rules_(rules) {}

  void try_start(Point start, std::vector<Trace>& traces) {
    // A blurred trace may be the foliage round a thin stem, so a much sharper one is still sought inside it.
    double sharpest = INFINITY;
    for (const Trace& trace : traces) sharpest = std::min(sharpest, noise_at(trace, start));
    if (sharpest < kSharp) return;
    const auto first = tube_through(start, std::isinf(sharpest));
    if (!first || first->tube.noise > 0.6 * sharpest) return;
    Trace trace{*first};
    // Down a second time, as the length gained going up may carry the trace across a gap that stopped it before.
    for (const int direction : {-1, 1, -1}) {
      follow(trace, direction);
      std::reverse(trace.begin(), trace.end());
    }
    traces.push_back(std::move(trace));
  }

 private:
  // The least noise among the trace's tubes that hold the point.
  static double noise_at(const Trace& trace, Point p) {
    double noise = INFINITY;
    for (const auto& [tube, support] : trace)
      if (std::abs(p.z / kTicksPerMetre - tube.z) < kStep && tube.axis_distance(p) < tube.radius + 1.5 * tube.wall())
        noise = std::min(noise, tube.noise);
    return noise;
  }

  // The direction in which points line up with the middle of the window, if they do so more than foliage would.
  bool find_lean(Tube& tube, double tolerance) {
    Window::Line best = window_.along(0, 0, tolerance);
    // Upright wins unless a lean is clearly better.
    const auto merit = [](Window::Line line, double run_x, double run_y) {
      return (line.levels + 0.05 * line.near) * (1 - 0.3 * std::sqrt(run_x * run_x + run_y * run_y));
    };
    for (const Index row : window_.sample_along(kLeanDraws)) {
      const auto [x, y, z] = window_[row];
      const Window::Line line = window_.along(x / z, y / z, tolerance);
      if (merit(line, x / z, y / z) > merit(best, tube.lean_x, tube.lean_y)) {
        best = line;
        tube.lean_x = x / z;
        tube.lean_y = y / z;
      }
    }
    return best.levels >= 6 && best.near >= 0.1 * best.around;
  }

  // The best of some circles through the middle of the window and two points within `reach`, and its contrast.
  std::pair<Tube, double> best_circle(const Tube& axis, double reach) {
    const auto seen = [&](double x, double y, double z) { return std::pair(x - axis.lean_x * z, y - axis.lean_y * z); };
    const Span<Index> drawn = window_.sample_around(axis.lean_x, axis.lean_y, reach / 4, reach, kCircleDraws);
    Tube best = axis;
    double best_contrast = window_.contrast(best);
    for (auto first = drawn.begin(); first != drawn.end(); ++first)
      for (auto second = drawn.begin(); second != first; ++second) {
        const auto a = std::apply(seen, window_[*first]), b = std::apply(seen, window_[*second]);
        const auto circle = circle_through(0, 0, a.first, a.second, b.first, b.second);
        if (!circle || 2 * circle->radius > std::min(rules_.max_diameter, 5 * reach)) continue;
        Tube tube = axis;
        tube.x += circle->x;
        tube.y += circle->y;
        tube.radius = circle->radius;
        if (const double contrast = window_.contrast(tube); contrast > best_contrast) {
          best = tube;
          best_contrast = contrast;
        }
      }
    return {best, best_contrast};
  }

  // Looks for a sharp stem first, then, where points are few, for a blurred one in a taller window.
  std::optional<TracedTube> tube_through(Point start, bool or_blurred) {
    Tube axis{start.x / kTicksPerMetre, start.y / kTicksPerMetre, start.z / kTicksPerMetre, 0, 0, 0.015, 0.016};
    window_.gather(scene_, axis, 0.6, 0.6);
    const std::size_t count = window_.size();
    if (count >= 40)
      if (const auto sharp = tube_in_window(axis, 0.06, kSharp)) return sharp;
    if (count > 400 || !or_blurred) return {};
    axis.noise = count < 40 ? 0.02 : 0.04;
    window_.gather(scene_, axis, 0.7, 1.2);
    return tube_in_window(axis, 0.1, kMostNoise);
  }

  std::optional<TracedTube> tube_in_window(Tube axis, double tolerance, double most_noise) {
    if (window_.size() < 12) return {};
    window_.draw_lots();
    if (!find_lean(axis, tolerance)) return {};
    window_.look_along(axis);
    std::optional<TracedTube> best;
    double best_gain = 0;
    const double background = double(window_.size()) / (kPi * 0.6 * 0.6);
    for (const double reach : {0.12, 0.3, 0.7}) {
      auto [tube, contrast] = best_circle(axis, reach);
      if (contrast < kEvidenceToStart || (reach > 0.2 && tube.radius == axis.radius)) continue;
      for (int round = 0; round < 2 && 2 * tube.radius < 1.2 * rules_.max_diameter; ++round) {
        fitting_.gather(scene_, tube, tube.surroundings() + 0.15, window_.half_height());
        tube = fitting_.refine(tube, {0.1 + tube.radius, 0.2, 0.05 + tube.radius, most_noise}, 3);
      }
      if (2 * tube.radius >= 1.2 * rules_.max_diameter) continue;
      const Support support = fitting_.support(tube);
      // The log-likelihood gained over an even scatter: a tight ring beats a loose one round the same points.
      const double gain = support.wall_points * std::log(support.wall_points / (tube.wall_area() * background / 4)) -
                          2 * support.inner_points;
      // A wide circle that merely grazes a stem has its points in one short arc.
      if (support.evidence >= kEvidenceToStart && support.arc >= kLeastArc && gain > best_gain) {
        best = {tube, support};
        best_gain = gain;
      }
    }
    return best;
  }

  // Fits the next tube near where it is expected; the longer the gap behind it, the wider the search.
  std::optional<TracedTube> tube_near(const Tube& expected, double gap, int direction) {
    const double drift = 0.04 + 0.06 * gap;
    window_.gather(scene_, expected, expected.surroundings() + 2 * drift,
                   std::clamp((15 + 700 * expected.noise) / density_, 0.35, 1.2));
    if (window_.size() < 4) return {};
    Tube tube = expected;
    window_.look_along(tube);
    double best = window_.contrast(tube);
    best += 0.2 * std::abs(best);
    for (int turn = 0; turn < 8; ++turn) {
      Tube shifted = expected;
      shifted.x += drift * std::cos(turn * kPi / 4);
      shifted.y += drift * std::sin(turn * kPi / 4);
      if (const double contrast = window_.contrast(shifted); contrast > best) {
        tube = shifted;
        best = contrast;
      }
    }
    tube = window_.refine(tube, {0.05, 0.06, 0.003 + 0.06 * tube.radius, 1.3 * expected.noise + 0.004}, 4);
    const Support support = window_.support(tube);
    const bool reaches = direction > 0 ? support.highest > tube.z : support.lowest < tube.z;
    const bool swells = tube.radius > (direction > 0 ? 1.2 : 1.5) * expected.radius + 0.015;
    if (support.evidence < std::min(kEvidenceToGoOn + 4 * gap, kEvidenceToStart) || support.arc < 0.6 * kLeastArc ||
        !reaches || swells)
      return {};
    density_ = 0.6 * density_ + 0.4 * support.wall_points / (2 * window_.half_height());
    return TracedTube{tube, support};
  }

  // The last tube, with the lean and radius of the last few: one bad fit then doesn't lead the trace astray.
  static Tube heading(const Trace& trace) {
    Tube tube = trace.back().tube;
    // Noise belongs to the scan. Were it free to grow, the wall would swell until it took in the foliage.
    tube.noise = 0;
    for (const TracedTube& piece : trace) tube.noise += piece.tube.noise / double(trace.size());
    const std::size_t count = std::min<std::size_t>(trace.size(), 4);
    if (count < 3) return tube;
    const Tube& earlier = trace[trace.size() - count].tube;
    tube.lean_x = (tube.lean_x + (tube.x - earlier.x) / (tube.z - earlier.z)) / 2;
    tube.lean_y = (tube.lean_y + (tube.y - earlier.y) / (tube.z - earlier.z)) / 2;
    const double before = trace[trace.size() - 2].tube.radius, first = trace[trace.size() - 3].tube.radius;
    tube.radius = std::clamp(tube.radius, std::min(before, first), std::max(before, first));
    return tube;
  }

  void follow(Trace& trace, int direction) {
    density_ = std::max(
        trace.back().support.wall_points / std::max(trace.back().support.highest - trace.back().support.lowest, 0.5),
        1.0);
    for (double gap = 0; trace.size() < 400;) {
      const Tube last = heading(trace);
      const double step = kStep / std::sqrt(1 + last.lean_x * last.lean_x + last.lean_y * last.lean_y);
      const Tube expected = last.at(last.z + direction * (gap + step));
      // A trace earns the right to cross a gap by its length and diameter. Downwards it has to end at the ground, so it
      // goes further.
      const double earned = kStep * (1 + (0.4 + 2 * last.radius) * double(trace.size()));
      if (gap > std::min(earned, direction > 0 ? kLongestGap + 4 * std::min(last.radius, 0.25) : 2 * kLongestGap))
        return;
      if (expected.z - trace.back().support.ground < 0.25) return;
      if (const auto next = tube_near(expected, std::min(gap, kLongestGap), direction)) {
        trace.push_back(*next);
        gap = 0;
      } else {
        gap += step;
      }
    }
  }

  const Scene& scene_;
  const TracingRules& rules_;
  Window window_, fitting_;
  double density_ = 1;  // Wall points per metre of the stem in hand.
};

// Rows to start from, the lowest first. Above 3 m every other level will do.
std::vector<Index> starting_rows(Span<Point> points, Span<float> heights, Span<bool> may_start,
                                 const TracingRules& rules, Workers& workers) {
  const CellOf level_of(kStartSpacing * kTicksPerMetre);
  Buffer<std::uint8_t> wanted(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    wanted[row] = (!may_start.size || may_start[row]) && heights[row] >= rules.min_height &&
                  heights[row] <= rules.max_height && (heights[row] < 3 || level_of(points[row].z) & 1);
  });
  const Span<bool> mask(reinterpret_cast<const bool*>(wanted.data()), wanted.size());
  const auto picked = voxelise(points, mask, kStartSpacing, Pick::kCentral, false, workers).picked;
  // Near breast height a stem is clearest of both undergrowth and crown.
  std::vector<std::uint64_t> keys;
  for (const Index row : picked) {
    const float apart = std::abs(heights[row] - 1.6f);
    keys.push_back(loaded<Index>(&apart));
  }
  std::vector<Index> rows;
  RowSorter sorter;
  for (const auto entry : sorter.order(keys)) rows.push_back(picked[entry.row]);
  return rows;
}

double merit(const Trace& trace) {
  double total = 0;
  for (const auto& [tube, support] : trace)
    total += support.evidence * support.arc * std::sqrt(tube.radius) / (tube.noise + 0.01) /
             (2 + std::abs(tube.z - support.ground));
  return total;
}

}  // namespace

std::vector<Trace> trace_stems(Span<Point> points, Span<float> heights, Span<bool> may_start, const TracingRules& rules,
                               Workers& workers) {
  require(may_start.size == 0 || may_start.size == points.size, "the mask needs one value per point");
  const Scene scene(points, heights, workers);
  const auto starts = starting_rows(points, heights, may_start, rules, workers);
  const CellOf block_of(kBlock * kTicksPerMetre);
  const Grouping blocks = group_rows(
      starts.size(),
      [&](std::size_t i) { return cell_key(block_of(points[starts[i]].x), block_of(points[starts[i]].y)); }, workers);
  std::vector<std::vector<Trace>> found(blocks.keys.size());
  workers.each(found.size(), 1, [&](std::size_t block) {
    Tracer tracer(scene, rules);
    for (auto i = blocks.starts[block]; i < blocks.starts[block + 1]; ++i)
      tracer.try_start(points[starts[blocks.rows[i]]], found[block]);
  });
  std::vector<Trace> traces;
  for (auto& block : found) std::move(block.begin(), block.end(), std::back_inserter(traces));
  return traces;
}

std::vector<Trace> trace_trees(Groups<Point> trees, Span<float> heights, const TracingRules& rules, Workers& workers) {
  require(heights.size == trees.items.size, "each point needs a height");
  std::vector<Trace> best(trees.size());
  workers.each(trees.size(), 1, [&](std::size_t tree) {
    Workers alone(1);
    const Scene scene(trees[tree], heights.part(trees.starts[tree], trees.starts[tree + 1]), alone);
    Tracer tracer(scene, rules);
    std::vector<Trace> traces;
    for (const Index row : starting_rows(scene.points, scene.heights, {}, rules, alone)) {
      if (scene.heights[row] > 3 && !traces.empty()) break;
      tracer.try_start(scene.points[row], traces);
    }
    for (Trace& trace : traces)
      if (merit(trace) > merit(best[tree])) best[tree] = std::move(trace);
  });
  return best;
}

}  // namespace treex
