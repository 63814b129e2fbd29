#include "crowns/paths.hpp"

#include <optional>

#include "base/simd.hpp"
#include "base/staged_queue.hpp"
#include "canopy/claims.hpp"
#include "crowns/steps.hpp"
#include "spatial/nearest.hpp"

namespace treex {
namespace {

constexpr Label kGround = kNoIndex;

// What a tree's size allows it.
constexpr double kTypicalDiameter = 0.2;
constexpr double kLeastDiameter = 0.11;       // A thinner stem is allowed as much.
constexpr double kDiameterPerHeight = 0.014;  // For a tree that shows no stem.
constexpr double kCrownPerDiameter = 25;      // The cost doubles this many stem diameters from the middle.
constexpr double kUndergrowthCost = 6.6;      // Paths from the ground keep shrubs, but lose to a stem.

// A limb keeps its course, and points away from its tree.
constexpr float kHeadingMetres = 1.7f;  // How much of a path its heading remembers.
constexpr float kTurningCost = 0.7f;
constexpr float kInwardCost = 0.16f;
constexpr float kFreeOutward = 0.55f;  // The cosine with the outward direction from which a step pays nothing.
constexpr float kCoreRadius = 0.3f;    // Metres. Within it, outward means little.

// In a cell that votes against it, a tree pays more for gaps, and the ground for every step.
constexpr double kMostRegret = 8;
constexpr double kGapRegretCost = 0.9;
constexpr double kGroundRegretCost = 2.4;

// Where paths start. A cell's vote is the last resort, for what no cheaper path has reached.
constexpr double kMarkCost = 4;
constexpr double kClaimCost = 250;
constexpr double kClaimDoubtCost = 150;
constexpr double kClaimMisfitCost = 2;
constexpr double kClaimCostPerMetre = 2;

constexpr double kStageCost = 0.02;  // About a hundred pieces are reached while the cost rises so much.

// The factors that one tree pays on the steps out of one piece.
struct Tariff {
  double on_length, on_gap;
  Offset outward;  // In plan, and at most 1 long.
};

// Dijkstra's search, in which a step's cost depends on the tree that takes it and on the way that it came.
class Search {
 public:
  // `kinds` holds a tree, kGround or 0 for each point.
  Search(PieceGraph& graph, Span<Label> kinds, Span<float> heights, Span<Index> cells, Span<double> diameters,
         const Claims& claims, Workers& workers)
      : graph_(graph),
        claims_(claims),
        heights_(heights),
        workers_(workers),
        costs_(graph.centres.size()),
        labels_(costs_.size()),
        cells_(costs_.size()),
        headings_(costs_.size()) {
    for (Label tree = 1; tree <= diameters.size; ++tree)
      diameters_.push_back(diameters[tree - 1] > 0
                               ? std::clamp(diameters[tree - 1], kLeastDiameter, 2.0)
                               : std::clamp(kDiameterPerHeight * claims.top_height(tree), kLeastDiameter, 0.6));
    workers.each(costs_.size(), kPieceGrain, [&](std::size_t piece) {
      const Label label = labels_[piece] = kinds[graph.first_row[piece]];
      const Index cell = cells_[piece] = cells[graph.first_row[piece]];
      headings_[piece] = {};
      costs_[piece] = label ? climb(label, piece) + kMarkCost * (cell && claims.is_marked(cell - 1)) : INFINITY;
    });
    steps_ = price_steps(graph, labels_, workers);
    graph.links = Buffer<Link>();
    for (Index piece = 0; piece < labels_.size(); ++piece)
      if (const auto steps = steps_from(piece); labels_[piece] && steps.size && steps[0].to != kNoIndex)
        queue_.push(costs_[piece], piece);
  }

  void run(double dearest = INFINITY) {
    for (std::size_t done = 0; !queue_.empty() && queue_.top().first <= dearest; ++done) {
      if (done % kPointGrain == 0) workers_.poll();
      const auto [cost, piece] = queue_.top();
      queue_.pop();
      if (cost > costs_[piece]) continue;
      prefetch_ahead();
      spread_from(piece);
    }
  }

  // Offers each piece that is still open to the tree that its cell votes for.
  void claim(Span<Label> kinds) {
    for (Index piece = 0; piece < labels_.size(); ++piece) {
      if (costs_[piece] <= kClaimCost || !cells_[piece] || kinds[graph_.first_row[piece]]) continue;
      const Claims::Claim& claim = claims_.best(cells_[piece] - 1);
      if (claim.cost >= Claims::kHopeless) continue;
      const Label label = claim.tree ? claim.tree : kGround;
      const double cost = kClaimCost + kClaimDoubtCost * claim.doubt + kClaimMisfitCost * greater(claim.cost, 0.f) +
                          kClaimCostPerMetre * off_middle(label, piece).length() + climb(label, piece);
      reach(piece, label, cost, {});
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
      if (const Index from = nearest[i]; from != kNoIndex)
        reach(lost[i], labels_[from], costs_[from] + jump_cost(graph_.centres[from], places[i], spacing), {});
    return !queue_.empty();
  }

  Label label(Index piece) const { return labels_[piece] == kGround ? 0 : labels_[piece]; }

 private:
  Span<Step> steps_from(Index piece) const {
    return Span<Step>(steps_).part(graph_.starts[piece], graph_.starts[piece + 1]);
  }

  // Pieces are reached all over the plot at once, so the search would mostly wait for the memory.
  void prefetch_ahead() const {
    if (const Index piece = queue_.ahead(12); piece != kNoIndex) {
      prefetch(&graph_.starts[piece]);
      prefetch(&costs_[piece]);
      prefetch(&cells_[piece]);
    }
    if (const Index piece = queue_.ahead(6); piece != kNoIndex) {
      prefetch(steps_from(piece).data);
      prefetch(reinterpret_cast<const char*>(steps_from(piece).data) + 64);
      prefetch(&labels_[piece]);
      prefetch(&headings_[piece]);
      prefetch(&graph_.centres[piece]);
      if (cells_[piece]) claims_.prefetch_cell(cells_[piece] - 1);
    }
  }

  // Climbing a thin stem costs more, so a small tree doesn't take the crown above it.
  double climb(Label label, std::size_t piece) const {
    const double height = heights_[graph_.first_row[piece]];
    if (label == kGround || !(height > 0)) return 0;
    return lesser(height, 1e3) * std::sqrt(kTypicalDiameter / diameters_[label - 1]);
  }

  Plan off_middle(Label label, Index piece) const {
    if (label == kGround || claims_.middle(label).empty()) return {0, 0};
    return plan_of(graph_.centres[piece]) - claims_.middle(label).at(graph_.centres[piece].z);
  }

  Tariff tariff_at(Index piece) const {
    const Label tree = label(piece);
    const double regret = cells_[piece] ? lesser<double>(claims_.regret(cells_[piece] - 1, tree), kMostRegret) : 0;
    const Plan off = off_middle(labels_[piece], piece);
    const double metres = off.length(), radii = tree ? metres / (kCrownPerDiameter * diameters_[tree - 1]) : 0;
    const double factor = tree ? 1 + radii * radii : kUndergrowthCost;
    return {tree ? factor : factor * (1 + kGroundRegretCost * regret),
            std::sqrt(factor * std::sqrt(factor)) * (1 + kGapRegretCost * regret),
            {float(off.x / (metres + kCoreRadius)), float(off.y / (metres + kCoreRadius)), 0}};
  }

  void spread_from(Index piece) {
    std::optional<Tariff> tariff;  // Many pieces have no step worth pricing.
    const Offset heading = headings_[piece];
    const double cost = costs_[piece];
    for (const Step& step : steps_from(piece)) {
      if (step.to == kNoIndex) break;
      if (costs_[step.to] <= cost + step.length_cost + step.gap_cost) continue;
      if (!tariff) tariff = tariff_at(piece);
      const Offset d = offset_between(graph_.centres[piece], graph_.centres[step.to]);
      const float metres = d.length(), turn = heading.length() - heading.dot(d) / metres;
      const float inward = greater(kFreeOutward * tariff->outward.length() - tariff->outward.dot(d) / metres, 0.f);
      const double price = (tariff->on_length * step.length_cost + tariff->on_gap * step.gap_cost) *
                           (1 + kTurningCost * turn * turn + kInwardCost * inward);
      const auto blend = [&](float before, float now) {
        return (kHeadingMetres * before + now) / (kHeadingMetres + metres);
      };
      reach(step.to, labels_[piece], cost + price,
            {blend(heading.x, d.x), blend(heading.y, d.y), blend(heading.z, d.z)});
    }
  }

  void reach(Index piece, Label label, double cost, Offset heading) {
    if (!(cost < costs_[piece])) return;
    costs_[piece] = cost;
    labels_[piece] = label;
    headings_[piece] = heading;
    queue_.push(cost, piece);
  }

  const PieceGraph& graph_;
  const Claims& claims_;
  Span<float> heights_;
  Workers& workers_;
  std::vector<double> diameters_;
  Buffer<Step> steps_;
  Buffer<double> costs_;
  Buffer<Label> labels_;
  Buffer<Index> cells_;
  Buffer<Offset> headings_;  // The mean direction of the last steps: short where the path winds or has just begun.
  std::optional<PointTree> tree_;
  StagedQueue queue_{kStageCost};
};

}  // namespace

Buffer<Label> grow_along_paths(Span<Point> points, Span<float> heights, Span<Label> seeds, Span<double> diameters,
                               Span<Ballot> ballots, Span<Index> cells, const PathRules& rules, Workers& workers) {
  require(heights.size == points.size && seeds.size == points.size, "heights and seeds need one value per point");
  Buffer<Label> labels(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    require(seeds[row] <= diameters.size, "a seed names a tree without a diameter");
    labels[row] = seeds[row] ? seeds[row] : heights[row] < rules.min_height ? kGround : 0;
  });
  const Claims claims(ballots, cells, seeds, diameters.size, workers);
  PieceGraph graph = piece_graph(points, labels, rules.spacing,
                                 std::min(rules.widest_gap, kLongestLinkVoxels * rules.spacing), workers);
  Search search(graph, labels, heights, cells, diameters, claims, workers);
  search.run(kClaimCost);
  search.claim(labels);
  search.run();
  for (const double share : {0.4, 1.0, 1.0, 1.0}) {
    if (!search.bridge(share * rules.widest_gap, rules.spacing) && share == 1) break;
    search.run();
  }
  workers.each(points.size, kPointGrain, [&](std::size_t row) { labels[row] = search.label(graph.piece_of[row]); });
  return labels;
}

}  // namespace treex
