#include "tubes/stem_points.hpp"

#include "base/key_index.hpp"

namespace treex {
namespace {

constexpr double kCell = 0.5;
constexpr double kEnoughPoints = 150;

// A tube, cut off halfway to its neighbours.
struct Segment {
  Tube tube;
  double bottom, top;
  Label label;

  double reach() const { return tube.radius + 1.25 * tube.wall(); }
};

std::vector<Segment> segments_of(Groups<TracedTube> traces) {
  std::vector<Segment> segments;
  for (std::size_t number = 0; number < traces.size(); ++number) {
    const auto trace = traces[number];
    for (std::size_t i = 0; i < trace.size; ++i) {
      const Tube& tube = trace[i].tube;
      require(tube.is_sound(), "a tube is out of range");
      const double below = i ? (tube.z - trace[i - 1].tube.z) / 2 : 0.5,
                   above = i + 1 < trace.size ? (trace[i + 1].tube.z - tube.z) / 2 : 0.2;
      segments.push_back(
          {tube, tube.z - lesser(below, 0.6), tube.z + lesser(above, 0.6), static_cast<Label>(number + 1)});
    }
  }
  return segments;
}

}  // namespace

Buffer<Label> label_stems(Span<Point> points, Groups<TracedTube> traces, Workers& workers) {
  const std::vector<Segment> segments = segments_of(traces);
  KeyIndex index;
  std::vector<std::vector<const Segment*>> in_cell;
  const auto cell = [](double metres) { return static_cast<std::int64_t>(std::floor(metres / kCell)); };
  for (const Segment& segment : segments) {
    if (!(segment.top > segment.bottom)) continue;
    const Tube low = segment.tube.at(segment.bottom), high = segment.tube.at(segment.top);
    const double reach = segment.reach() * std::hypot(1, low.lean_x, low.lean_y) + 0.001;
    for (auto x = cell(std::min(low.x, high.x) - reach); x <= cell(std::max(low.x, high.x) + reach); ++x)
      for (auto y = cell(std::min(low.y, high.y) - reach); y <= cell(std::max(low.y, high.y) + reach); ++y)
        for (auto z = cell(low.z); z <= cell(high.z); ++z) {
          const Index at = index.add(cell_key(x, y, z));
          in_cell.resize(index.size());
          in_cell[at].push_back(&segment);
        }
  }
  const CellOf cell_of(kCell * kTicksPerMetre);
  Buffer<Label> labels(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    const Point p = points[row];
    labels[row] = 0;
    const Index at = index.find(cell_key(cell_of(p.x), cell_of(p.y), cell_of(p.z)));
    if (at == kNoIndex) return;
    double nearest = INFINITY;
    for (const Segment* segment : in_cell[at]) {
      if (const double z = p.z / kTicksPerMetre; z < segment->bottom || z > segment->top) continue;
      const double distance = segment->tube.axis_distance(p), outside = distance - segment->tube.radius;
      if (distance <= segment->reach() && outside < nearest) {
        nearest = outside;
        labels[row] = segment->label;
      }
    }
  });
  return labels;
}

std::vector<TracedTube> refit_tubes(Groups<Point> trees, Span<float> heights, Groups<TracedTube> tubes,
                                    Workers& workers) {
  require(heights.size == trees.items.size && tubes.size() == trees.size(),
          "each point needs a height and each tree tubes");
  std::vector<TracedTube> fitted(tubes.items.size);
  workers.each(trees.size(), 1, [&](std::size_t tree) {
    Workers alone(1);
    const Scene scene(trees[tree], heights.part(trees.starts[tree], trees.starts[tree + 1]), alone);
    Window window;
    for (auto i = tubes.starts[tree]; i < tubes.starts[tree + 1]; ++i) {
      const Tube start = tubes.items[i].tube;
      require(start.is_sound(), "a tube is out of range");
      for (const double half_height : {0.15, 0.3, 0.5, 0.8}) {
        window.gather(scene, start, start.surroundings() + 0.05, half_height);
        const Tube tube = window.refine(start, {0.05, 0.03, 0.01 + 0.2 * start.radius, kMostNoise}, 12);
        fitted[i] = {tube, window.support(tube)};
        if (fitted[i].support.wall_points >= kEnoughPoints) break;
      }
    }
  });
  return fitted;
}

}  // namespace treex
