#include "tubes/tracing.hpp"

#include <iterator>

#include "base/floats.hpp"
#include "base/grouping.hpp"
#include "base/row_sorter.hpp"
#include "spatial/voxels.hpp"
#include "tubes/circle.hpp"
#include "tubes/first_tube.hpp"

namespace treex {
namespace {

constexpr double kStep = 0.4;
// A stem that rises this much in a step has its tubes at multiples of the step, wherever its trace starts.
constexpr double kUprightRise = 0.36;
constexpr double kLongestGap = 2.0;
constexpr double kEvidenceToGoOn = 6;
constexpr double kStartSpacing = 0.3;
constexpr double kBlock = 3.0;  // Starts in one block skip what is traced already; blocks know nothing of each other.

class Tracer {
 public:
  Tracer(const Scene& scene, const TracingRules& rules) : scene_(scene), first_tube_(scene, rules.max_diameter) {}

  void try_start(Point start, std::vector<Trace>& traces) {
    // A blurred trace may be the foliage round a thin stem, so a much sharper one is still sought inside it.
    double sharpest = INFINITY;
    for (const Trace& trace : traces) sharpest = std::min(sharpest, noise_at(trace, start));
    if (sharpest < kSharp) return;
    const auto first = first_tube_.through(start, std::isinf(sharpest));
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

  // Moves the tube by up to `drift`, to where it stands out most. Places that do about as well share the say, so that
  // one point can't tip the choice.
  Tube shifted_to_fit(const Tube& expected, double drift) {
    constexpr int kShifts = 8;
    window_.look_along(expected);
    const double unshifted = window_.contrast(expected);
    std::array<Tube, kShifts + 1> tubes;
    std::array<double, kShifts + 1> contrasts;
    tubes.fill(expected);
    contrasts.back() = unshifted + 0.2 * std::abs(unshifted);
    for (int i = 0; i < kShifts; ++i) {
      const auto [cos, sin] = kCompass[i * kCompassPoints / kShifts];
      tubes[i].x += drift * cos;
      tubes[i].y += drift * sin;
      contrasts[i] = window_.contrast(tubes[i]);
    }
    const double best = *std::max_element(contrasts.begin(), contrasts.end());
    const double about_as_good = 3 + 0.1 * std::abs(best);
    double total = 0, east = 0, north = 0;
    for (int i = 0; i <= kShifts; ++i) {
      const double say = greater(1 - (best - contrasts[i]) / about_as_good, 0.0);
      total += say;
      east += say * (tubes[i].x - expected.x);
      north += say * (tubes[i].y - expected.y);
    }
    Tube tube = expected;
    tube.x += east / total;
    tube.y += north / total;
    return tube;
  }

  // Fits the next tube near where it is expected; the longer the gap behind it, the wider the search.
  std::optional<TracedTube> tube_near(const Tube& expected, double gap, int direction) {
    const double drift = 0.04 + 0.06 * gap;
    window_.gather(scene_, expected, expected.surroundings() + 2 * drift,
                   std::clamp((15 + 700 * expected.noise) / density_, 0.35, 1.2));
    if (window_.size() < 4) return {};
    Tube tube = shifted_to_fit(expected, drift);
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
      const bool is_upright = step > kUprightRise;
      const double level = last.z + direction * (gap + step);
      const Tube expected = last.at(is_upright ? std::round(level / kStep) * kStep : level);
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
        gap += is_upright ? kStep : step;
      }
    }
  }

  const Scene& scene_;
  FirstTube first_tube_;
  Window window_;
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
  require(heights.size == points.size, "each point needs a height");
  const auto starts = starting_rows(points, heights, may_start, rules, workers);
  if (starts.empty()) return {};
  const Scene scene(points, heights, workers);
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
    const Span<float> tree_heights = heights.part(trees.starts[tree], trees.starts[tree + 1]);
    const auto starts = starting_rows(trees[tree], tree_heights, {}, rules, alone);
    if (starts.empty()) return;
    const Scene scene(trees[tree], tree_heights, alone);
    Tracer tracer(scene, rules);
    std::vector<Trace> traces;
    for (const Index row : starts) {
      if (scene.heights[row] > 3 && !traces.empty()) break;
      tracer.try_start(scene.points[row], traces);
    }
    for (Trace& trace : traces)
      if (merit(trace) > merit(best[tree])) best[tree] = std::move(trace);
  });
  return best;
}

}  // namespace treex
