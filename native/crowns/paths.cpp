#include "crowns/paths.hpp"

#include <optional>
#include <queue>

#include "base/simd.hpp"
#include "crowns/piece_graph.hpp"
#include "spatial/nearest.hpp"

namespace treex {
namespace {

constexpr Label kGround = kNoIndex;
// Costs are in metres of well-scanned wood.
constexpr double kWeakLinkCost = 0.6;   // For a link of strength 1. It rises as the sixth power of a gap.
constexpr double kDownwardCost = 4;     // Branches rarely run down, paths into a neighbour's crown often do.
constexpr double kUndergrowthCost = 3;  // Paths from the ground keep shrubs, but lose to a stem at equal distance.
constexpr double kTypicalDiameter = 0.2;
constexpr double kCrownPerDiameter = 8;  // The cost doubles this many stem diameters from the axis.
constexpr double kLevel = 0.5;

// A stem's centre at each level that has seeds.
class Axis {
 public:
  void add(Point p) {
    const std::int32_t number = level_of_(p.z);
    auto level = first_from(number);
    if (level == levels_.end() || level->number != number) level = levels_.insert(level, {number, 0, 0, 0});
    level->x += p.x;
    level->y += p.y;
    ++level->count;
  }

  double squared_distance(Point p) {
    auto level = first_from(level_of_(p.z));
    if (level == levels_.end()) --level;
    const double dx = p.x - level->x / level->count, dy = p.y - level->y / level->count;
    return (dx * dx + dy * dy) / (kTicksPerMetre * kTicksPerMetre);
  }

 private:
  struct Level {
    std::int32_t number;
    double x, y, count;
  };

  std::vector<Level>::iterator first_from(std::int32_t number) {
    return std::partition_point(levels_.begin(), levels_.end(),
                                [&](const Level& level) { return level.number < number; });
  }

  CellOf level_of_{kLevel * kTicksPerMetre};
  std::vector<Level> levels_;
};

double metres_between(Point p, Point q) {
  const double dx = p.x - q.x, dy = p.y - q.y, dz = p.z - q.z;
  return std::sqrt(dx * dx + dy * dy + dz * dz + 1) / kTicksPerMetre;
}

double step_cost(Point from, Point to, double strength) {
  const double metres = metres_between(from, to), drop = greater(from.z - to.z, 0) / kTicksPerMetre;
  return (metres + kWeakLinkCost / (strength * std::sqrt(strength))) * (1 + kDownwardCost * drop / metres);
}

// Dijkstra's search, with a factor on each step that depends on the tree that takes it.
class Search {
 public:
  // `kinds` holds a tree, kGround or 0 for each point.
  Search(PieceGraph& graph, Span<Label> kinds, Span<float> heights, Span<double> diameters, Workers& workers)
      : graph_(graph),
        diameters_(diameters),
        workers_(workers),
        costs_(graph.centres.size()),
        labels_(costs_.size()),
        axes_(diameters.size) {
    workers.each(costs_.size(), 4096, [&](std::size_t piece) { labels_[piece] = kinds[graph.first_row[piece]]; });
    // Only the search itself is serial, so all else is worked out here. Links that it can't take are dropped.
    workers.each(costs_.size(), 4096, [&](std::size_t piece) {
      Link *kept = graph.links.data() + graph.starts[piece], *end = graph.links.data() + graph.starts[piece + 1];
      for (const Link link : graph.links_of(piece))
        if (link.weight > 0 && !labels_[link.to])
          *kept++ = {link.to, float(step_cost(graph.centres[piece], graph.centres[link.to], link.weight))};
      if (kept != end) kept->to = kNoIndex;
      costs_[piece] = labels_[piece] ? climb(labels_[piece], heights[graph.first_row[piece]]) : INFINITY;
    });
    for (Index piece = 0; piece < labels_.size(); ++piece) {
      if (!labels_[piece]) continue;
      if (labels_[piece] != kGround) axes_[labels_[piece] - 1].add(graph.centres[piece]);
      if (const auto links = graph.links_of(piece); links.size && links[0].to != kNoIndex)
        queue_.emplace(costs_[piece], piece);
    }
  }

  void run() {
    for (std::size_t steps = 0; !queue_.empty(); ++steps) {
      if (steps % kPointGrain == 0) workers_.poll();
      const auto [cost, piece] = queue_.top();
      queue_.pop();
      if (cost > costs_[piece]) continue;
#ifdef __GNUC__
      if (!queue_.empty()) __builtin_prefetch(graph_.links_of(queue_.top().second).data);
#endif
      const double factor = factor_at(piece);
      for (const Link& link : graph_.links_of(piece)) {
        if (link.to == kNoIndex) break;
        reach(link.to, labels_[piece], cost + factor * link.weight);
      }
    }
  }

  // Links each piece that no path reached to the nearest one that was. Returns whether any was within `gap`.
  bool bridge(double gap, double spacing) {
    std::vector<Index> lost;
    std::vector<Point> places;
    for (Index piece = 0; piece < labels_.size(); ++piece) {
      if (!labels_[piece]) {
        lost.push_back(piece);
        places.push_back(graph_.centres[piece]);
      }
    }
    if (lost.empty()) return false;
    if (!tree_) tree_.emplace(graph_.centres, 1, workers_);
    const auto nearest = nearest_rows(*tree_, places, gap, [&](Index piece) { return labels_[piece] != 0; }, workers_);
    for (std::size_t i = 0; i < lost.size(); ++i)
      if (const Index from = nearest[i]; from != kNoIndex) {
        const double strength =
            std::pow(spacing / std::max(metres_between(graph_.centres[from], places[i]), spacing), 4);
        reach(lost[i], labels_[from],
              costs_[from] + factor_at(from) * step_cost(graph_.centres[from], places[i], strength));
      }
    return !queue_.empty();
  }

  Label label(Index piece) const { return labels_[piece] == kGround ? 0 : labels_[piece]; }

 private:
  double diameter(Label label) const {
    return diameters_[label - 1] > 0 ? std::clamp(diameters_[label - 1], 0.05, 2.0) : kTypicalDiameter;
  }

  // Climbing a thin stem costs more, so a small tree doesn't take the crown above it.
  double climb(Label label, double height) const {
    return label == kGround || !(height > 0) ? 0
                                             : std::min(height, 1e3) * std::sqrt(kTypicalDiameter / diameter(label));
  }

  double factor_at(Index piece) {
    const Label label = labels_[piece];
    if (label == kGround) return kUndergrowthCost;
    const double usual = kCrownPerDiameter * diameter(label);
    return 1 + axes_[label - 1].squared_distance(graph_.centres[piece]) / (usual * usual);
  }

  void reach(Index piece, Label label, double cost) {
    if (!(cost < costs_[piece])) return;
    costs_[piece] = cost;
    labels_[piece] = label;
    queue_.emplace(cost, piece);
  }

  using Entry = std::pair<double, Index>;
  const PieceGraph& graph_;
  Span<double> diameters_;
  Workers& workers_;
  Buffer<double> costs_;
  Buffer<Label> labels_;
  std::vector<Axis> axes_;
  std::optional<PointTree> tree_;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue_;
};

}  // namespace

Buffer<Label> grow_along_paths(Span<Point> points, Span<float> heights, Span<Label> seeds, Span<double> diameters,
                               const PathRules& rules, Workers& workers) {
  require(heights.size == points.size && seeds.size == points.size, "heights and seeds need one value per point");
  Buffer<Label> labels(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    require(seeds[row] <= diameters.size, "a seed names a tree without a diameter");
    labels[row] = seeds[row] ? seeds[row] : heights[row] < rules.min_height ? kGround : 0;
  });
  PieceGraph graph =
      piece_graph(points, labels, rules.spacing, std::min(rules.widest_gap, 12 * rules.spacing), workers);
  Search search(graph, labels, heights, diameters, workers);
  search.run();
  for (const double share : {0.4, 1.0, 1.0, 1.0}) {
    if (!search.bridge(share * rules.widest_gap, rules.spacing) && share == 1) break;
    search.run();
  }
  workers.each(points.size, kPointGrain, [&](std::size_t row) { labels[row] = search.label(graph.piece_of[row]); });
  return labels;
}

}  // namespace treex
