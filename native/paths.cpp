#include "paths.hpp"

#include <array>
#include <map>
#include <queue>

#include "nearest.hpp"
#include "piece_graph.hpp"
#include "simd.hpp"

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
    auto& sum = sums_[CellOf(kLevel * kTicksPerMetre)(p.z)];
    sum[0] += p.x, sum[1] += p.y, ++sum[2];
  }

  double distance(Point p) const {
    auto level = sums_.lower_bound(CellOf(kLevel * kTicksPerMetre)(p.z));
    const auto& sum = (level == sums_.end() ? --level : level)->second;
    const double dx = p.x - sum[0] / sum[2], dy = p.y - sum[1] / sum[2];
    return std::sqrt(dx * dx + dy * dy) / kTicksPerMetre;
  }

 private:
  std::map<std::int32_t, std::array<double, 3>> sums_;
};

class Search {
 public:
  Search(const PieceGraph& graph, Span<double> diameters, double spacing)
      : graph_(graph), diameters_(diameters), spacing_(spacing), pieces_(graph.centres.size()), axes_(diameters.size) {}

  // Climbing a thin stem costs more, so a small tree doesn't take the crown above it.
  void start_at(Index piece, Label label, double height) {
    if (label != kGround) axes_[label - 1].add(graph_.centres[piece]);
    const double climb = label == kGround || !(height > 0) ? 0 : height * std::sqrt(kTypicalDiameter / diameter(label));
    reach(piece, label, std::min(climb, 1e6));
    pieces_[piece].held = true;
  }

  void run(Workers& workers) {
    for (std::size_t steps = 0; !queue_.empty(); ++steps) {
      if (steps % kPointGrain == 0) workers.poll();
      const auto [cost, piece] = queue_.top();
      queue_.pop();
      if (cost > pieces_[piece].cost) continue;
      pieces_[piece].held = true;
      const double factor = factor_at(piece);
      for (const Link& link : graph_.links_of(piece))
        if (link.strength > 0 && !pieces_[link.to].held) step(piece, link.to, link.strength, factor);
    }
  }

  // Links each piece that no path reached to the nearest one that was. Returns whether any was within `gap`.
  bool bridge(double gap, Workers& workers) {
    std::vector<Index> lost, found;
    for (Index piece = 0; piece < pieces_.size(); ++piece) (pieces_[piece].label ? found : lost).push_back(piece);
    if (lost.empty()) return false;
    const auto centres = [&](const std::vector<Index>& pieces) {
      std::vector<Point> points;
      for (const Index piece : pieces) points.push_back(graph_.centres[piece]);
      return points;
    };
    const auto nearest = nearest_rows(centres(found), centres(lost), gap, workers);
    for (std::size_t i = 0; i < lost.size(); ++i)
      if (nearest[i] != kNoIndex) {
        const Index from = found[nearest[i]];
        step(from, lost[i], std::pow(spacing_ / std::max(length(from, lost[i]), spacing_), 4), factor_at(from));
      }
    return !queue_.empty();
  }

  Label label(Index piece) const { return pieces_[piece].label == kGround ? 0 : pieces_[piece].label; }

 private:
  struct Piece {
    double cost = INFINITY;
    Label label = 0;
    bool held = false;
  };

  double diameter(Label label) const {
    return diameters_[label - 1] > 0 ? std::clamp(diameters_[label - 1], 0.05, 2.0) : kTypicalDiameter;
  }

  double factor_at(Index piece) const {
    const Label label = pieces_[piece].label;
    if (label == kGround) return kUndergrowthCost;
    const double out = axes_[label - 1].distance(graph_.centres[piece]) / (kCrownPerDiameter * diameter(label));
    return 1 + out * out;
  }

  double length(Index a, Index b) const {
    const Point p = graph_.centres[a], q = graph_.centres[b];
    const double dx = p.x - q.x, dy = p.y - q.y, dz = p.z - q.z;
    return std::sqrt(dx * dx + dy * dy + dz * dz + 1) / kTicksPerMetre;
  }

  void step(Index from, Index to, double strength, double factor) {
    const double metres = length(from, to),
                 drop = greater(graph_.centres[from].z - graph_.centres[to].z, 0) / kTicksPerMetre;
    const double cost =
        (metres + kWeakLinkCost / (strength * std::sqrt(strength))) * (1 + kDownwardCost * drop / metres);
    reach(to, pieces_[from].label, pieces_[from].cost + factor * cost);
  }

  void reach(Index piece, Label label, double cost) {
    if (!(cost < pieces_[piece].cost)) return;
    pieces_[piece].cost = cost, pieces_[piece].label = label;
    queue_.emplace(cost, piece);
  }

  using Entry = std::pair<double, Index>;
  const PieceGraph& graph_;
  Span<double> diameters_;
  double spacing_;
  std::vector<Piece> pieces_;
  std::vector<Axis> axes_;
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
  const PieceGraph graph =
      piece_graph(points, labels, rules.spacing, std::min(rules.widest_gap, 12 * rules.spacing), workers);
  Search search(graph, diameters, rules.spacing);
  for (Index piece = 0; piece < graph.centres.size(); ++piece)
    if (const Index row = graph.first_row[piece]; labels[row]) search.start_at(piece, labels[row], heights[row]);
  search.run(workers);
  for (const double share : {0.4, 1.0, 1.0, 1.0}) {
    if (!search.bridge(share * rules.widest_gap, workers) && share == 1) break;
    search.run(workers);
  }
  workers.each(points.size, kPointGrain, [&](std::size_t row) { labels[row] = search.label(graph.piece_of[row]); });
  return labels;
}

}  // namespace treex
