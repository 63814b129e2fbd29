#include "crowns/paths.hpp"

#include <optional>

#include "base/selection.hpp"
#include "crowns/path_need.hpp"
#include "crowns/search.hpp"
#include "spatial/nearest.hpp"

namespace treex {
namespace {

constexpr Label kGround = kNoIndex;
Label tree_of(Label label) { return label == kGround ? 0 : label; }

// What a tree's size allows it.
constexpr double kTypicalDiameter = 0.2;
constexpr double kLeastDiameter = 0.11;       // A thinner stem is allowed as much.
constexpr double kDiameterPerHeight = 0.014;  // For a tree that shows no stem.
constexpr double kCrownPerDiameter = 25;      // The cost doubles this many stem diameters from the axis.
constexpr double kUndergrowthCost = 6.6;      // Paths from the ground keep shrubs, but lose to a stem.

// A limb keeps its course, and points away from its tree.
constexpr float kHeadingMetres = 1.7f;  // How much of a path its heading remembers.
constexpr float kTurningCost = 0.7f;
constexpr float kInwardCost = 0.16f;
constexpr float kFreeOutward = 0.55f;  // The cosine with the outward direction from which an edge pays nothing.
constexpr float kCoreRadius = 0.3f;    // Metres. Within it, outward means little.

// In a cell that votes against it, a tree pays more for gaps, and the ground for every edge.
constexpr double kMostRegret = 8;
constexpr double kGapRegretCost = 0.9;
constexpr double kGroundRegretCost = 2.4;

// Where paths start. A cell's vote is the last resort, for what no cheaper path has reached.
constexpr double kCrownSeedCost = 4;
constexpr double kClaimCost = 250;
constexpr double kCrownClaimCost = 150;  // For a tree that shows no stem, of which paths say little.
constexpr double kClaimDoubtCost = 150;
constexpr double kClaimMisfitCost = 2;
constexpr double kClaimCostPerMetre = 2;

// The factors that one tree pays on the edges out of one supervoxel.
struct EdgeWeights {
  double on_length, on_gap;
  Offset outward;  // In plan, and at most 1 long.
};

// What a path costs, which depends on the tree that takes it and on the way that it came.
class Costs {
 public:
  // `kinds` holds a tree, kGround or 0 for each point.
  Costs(const SupervoxelGraph& graph, Span<Label> kinds, Span<float> heights, Span<Index> cells, Span<double> diameters,
        const Claims& claims, Workers& workers)
      : graph_(graph), claims_(claims), heights_(heights), kinds_(graph.centres.size()), cells_(kinds_.size()) {
    for (Label tree = 1; tree <= diameters.size; ++tree)
      diameters_.push_back(diameters[tree - 1] > 0
                               ? std::clamp(diameters[tree - 1], kLeastDiameter, 2.0)
                               : std::clamp(kDiameterPerHeight * claims.top_height(tree), kLeastDiameter, 0.6));
    for (const double diameter : diameters) has_stem_.push_back(diameter > 0);
    workers.each(kinds_.size(), kSupervoxelGrain, [&](std::size_t supervoxel) {
      kinds_[supervoxel] = kinds[graph.first_row[supervoxel]];
      cells_[supervoxel] = cells[graph.first_row[supervoxel]];
    });
  }

  Span<Label> kinds() const { return kinds_; }

  Path seeded(Index supervoxel) const {
    const Label label = kinds_[supervoxel];
    if (!label) return {};
    return {climb(label, supervoxel) +
                kCrownSeedCost * (cells_[supervoxel] && claims_.is_crown_seed(cells_[supervoxel] - 1)),
            label};
  }

  // By the tree that the supervoxel's cell votes for.
  Path claimed(Index supervoxel) const {
    if (!cells_[supervoxel] || kinds_[supervoxel]) return {};
    const Claims::Claim& claim = claims_.best(cells_[supervoxel] - 1);
    if (claim.cost >= Claims::kHopeless) return {};
    const Label label = claim.tree ? claim.tree : kGround;
    return {(claim.tree && !has_stem_[claim.tree - 1] ? kCrownClaimCost : kClaimCost) + kClaimDoubtCost * claim.doubt +
                kClaimMisfitCost * greater(claim.cost, 0.f) +
                kClaimCostPerMetre * off_axis(label, supervoxel).length() + climb(label, supervoxel),
            label};
  }

  auto walker(Index supervoxel, const Path& path) const {
    if (cells_[supervoxel]) claims_.prefetch_cell(cells_[supervoxel] - 1);
    // Many supervoxels have no edge worth pricing.
    return [this, supervoxel, path, weights = std::optional<EdgeWeights>()](const Edge& edge) mutable {
      if (!weights) weights = weights_at(supervoxel, path.label);
      const Offset d = offset_between(graph_.centres[supervoxel], graph_.centres[edge.to]), heading = path.heading;
      const float metres = d.length(), turn = heading.length() - heading.dot(d) / metres;
      const float inward = greater(kFreeOutward * weights->outward.length() - weights->outward.dot(d) / metres, 0.f);
      const double price = (weights->on_length * edge.length_cost + weights->on_gap * edge.gap_cost) *
                           (1 + kTurningCost * turn * turn + kInwardCost * inward);
      const auto blend = [&](float before, float now) {
        return (kHeadingMetres * before + now) / (kHeadingMetres + metres);
      };
      return Path{path.cost + price,
                  path.label,
                  supervoxel,
                  {blend(heading.x, d.x), blend(heading.y, d.y), blend(heading.z, d.z)}};
    };
  }

 private:
  // Climbing a thin stem costs more, so a small tree doesn't take the crown above it.
  double climb(Label label, std::size_t supervoxel) const {
    const double height = heights_[graph_.first_row[supervoxel]];
    if (label == kGround || !(height > 0)) return 0;
    return lesser(height, 1e3) * std::sqrt(kTypicalDiameter / diameters_[label - 1]);
  }

  Plan off_axis(Label label, Index supervoxel) const {
    if (label == kGround || claims_.axis(label).empty()) return {0, 0};
    return plan_of(graph_.centres[supervoxel]) - claims_.axis(label).at(graph_.centres[supervoxel].z);
  }

  EdgeWeights weights_at(Index supervoxel, Label label) const {
    const Label tree = tree_of(label);
    const double regret =
        cells_[supervoxel] ? lesser<double>(claims_.regret(cells_[supervoxel] - 1, tree), kMostRegret) : 0;
    const Plan off = off_axis(label, supervoxel);
    const double metres = off.length(), radii = tree ? metres / (kCrownPerDiameter * diameters_[tree - 1]) : 0;
    const double factor = tree ? 1 + radii * radii : kUndergrowthCost;
    return {tree ? factor : factor * (1 + kGroundRegretCost * regret),
            std::sqrt(factor * std::sqrt(factor)) * (1 + kGapRegretCost * regret),
            {float(off.x / (metres + kCoreRadius)), float(off.y / (metres + kCoreRadius)), 0}};
  }

  const SupervoxelGraph& graph_;
  const Claims& claims_;
  Span<float> heights_;
  std::vector<double> diameters_;
  std::vector<bool> has_stem_;
  Buffer<Label> kinds_;
  Buffer<Index> cells_;
};

// Links each supervoxel that no path reached to the nearest one that was, over ever more gaps.
void bridge_gaps(Search<Costs>& search, Span<Point> centres, const PathRules& rules, Workers& workers) {
  const auto is_reached = [&](Index supervoxel) { return search.path_to(supervoxel).label != 0; };
  Buffer<Index> lost =
      group_rows(centres.size, [&](std::size_t supervoxel) { return !is_reached(Index(supervoxel)); }, workers).rows;
  if (lost.empty()) return;
  const PointTree tree(centres, 1, workers);
  for (const double share : {0.4, 1.0, 1.0, 1.0}) {
    std::vector<Point> places;
    for (const Index supervoxel : lost) places.push_back(centres[supervoxel]);
    const auto nearest = nearest_rows(tree, places, share * rules.widest_gap, is_reached, workers);
    std::vector<std::pair<Index, Path>> jumps;
    for (std::size_t i = 0; i < lost.size(); ++i) {
      if (nearest[i] == kNoIndex) continue;
      const Path& near = search.path_to(nearest[i]);
      jumps.push_back({lost[i], {near.cost + jump_cost(centres[nearest[i]], places[i], rules.spacing), near.label}});
    }
    if (jumps.empty() && share == 1) return;
    search.run_from(jumps);
    lost.erase(std::remove_if(lost.begin(), lost.end(), is_reached), lost.end());
  }
}

// Replaces each point's kind with its tree.
void follow_paths(Span<Point> points, Span<float> heights, Span<Index> cells, Span<double> diameters,
                  const Claims& claims, const PathRules& rules, Buffer<Label>& labels, Workers& workers) {
  SupervoxelGraph graph = supervoxel_graph(points, labels, rules.spacing,
                                           std::min(rules.widest_gap, kLongestLinkVoxels * rules.spacing), workers);
  const Costs costs(graph, labels, heights, cells, diameters, claims, workers);
  price_links(graph, costs.kinds(), workers);
  Search search(graph, costs, workers);
  search.start([&](Index supervoxel) { return costs.seeded(supervoxel); }, -1);
  search.run(kCrownClaimCost);
  search.start([&](Index supervoxel) { return costs.claimed(supervoxel); }, kCrownClaimCost);
  search.run(INFINITY);
  bridge_gaps(search, graph.centres, rules, workers);
  workers.each(points.size, kPointGrain,
               [&](std::size_t row) { labels[row] = tree_of(search.path_to(graph.supervoxel_of[row]).label); });
}

}  // namespace

Buffer<Label> grow_along_paths(Span<Point> points, Span<float> heights, Span<Label> seeds, Span<double> diameters,
                               Span<Vote> votes, Span<Index> cells, const PathRules& rules, Workers& workers) {
  require(heights.size == points.size && seeds.size == points.size, "heights and seeds need one value per point");
  Buffer<Label> labels(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    require(seeds[row] <= diameters.size, "a seed names a tree without a diameter");
    labels[row] = seeds[row] ? seeds[row] : heights[row] < rules.min_height ? kGround : 0;
  });
  const Claims claims(votes, cells, seeds, diameters.size, workers);
  Buffer<Index> rows = rows_needing_paths(points, votes, claims, workers);
  if (rows.size() == points.size) {
    rows = Buffer<Index>();
    follow_paths(points, heights, cells, diameters, claims, rules, labels, workers);
    return labels;
  }
  Buffer<Label> reached = taken<Label>(labels, rows, workers);
  follow_paths(taken(points, rows, workers), taken(heights, rows, workers), taken(cells, rows, workers), diameters,
               claims, rules, reached, workers);
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    labels[row] = labels[row] || !cells[row] ? tree_of(labels[row]) : claims.tree_of(cells[row] - 1);
  });
  workers.each(rows.size(), kPointGrain, [&](std::size_t i) { labels[rows[i]] = reached[i]; });
  return labels;
}

}  // namespace treex
