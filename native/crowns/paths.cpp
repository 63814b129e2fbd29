#include "crowns/paths.hpp"

#include <optional>

#include "canopy/claims.hpp"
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

// The factors that one tree pays on the steps out of one piece.
struct Tariff {
  double on_length, on_gap;
  Offset outward;  // In plan, and at most 1 long.
};

// What a path costs, which depends on the tree that takes it and on the way that it came.
class Costs {
 public:
  // `kinds` holds a tree, kGround or 0 for each point.
  Costs(const PieceGraph& graph, Span<Label> kinds, Span<float> heights, Span<Index> cells, Span<double> diameters,
        const Claims& claims, Workers& workers)
      : graph_(graph), claims_(claims), heights_(heights), kinds_(graph.centres.size()), cells_(kinds_.size()) {
    for (Label tree = 1; tree <= diameters.size; ++tree)
      diameters_.push_back(diameters[tree - 1] > 0
                               ? std::clamp(diameters[tree - 1], kLeastDiameter, 2.0)
                               : std::clamp(kDiameterPerHeight * claims.top_height(tree), kLeastDiameter, 0.6));
    workers.each(kinds_.size(), kPieceGrain, [&](std::size_t piece) {
      kinds_[piece] = kinds[graph.first_row[piece]];
      cells_[piece] = cells[graph.first_row[piece]];
    });
  }

  Span<Label> kinds() const { return kinds_; }

  Path seeded(Index piece) const {
    const Label label = kinds_[piece];
    if (!label) return {};
    return {climb(label, piece) + kMarkCost * (cells_[piece] && claims_.is_marked(cells_[piece] - 1)), label};
  }

  // By the tree that the piece's cell votes for.
  Path claimed(Index piece) const {
    if (!cells_[piece] || kinds_[piece]) return {};
    const Claims::Claim& claim = claims_.best(cells_[piece] - 1);
    if (claim.cost >= Claims::kHopeless) return {};
    const Label label = claim.tree ? claim.tree : kGround;
    return {kClaimCost + kClaimDoubtCost * claim.doubt + kClaimMisfitCost * greater(claim.cost, 0.f) +
                kClaimCostPerMetre * off_middle(label, piece).length() + climb(label, piece),
            label};
  }

  auto walker(Index piece, const Path& path) const {
    if (cells_[piece]) claims_.prefetch_cell(cells_[piece] - 1);
    // Many pieces have no step worth pricing.
    return [this, piece, path, tariff = std::optional<Tariff>()](const Step& step) mutable {
      if (!tariff) tariff = tariff_at(piece, path.label);
      const Offset d = offset_between(graph_.centres[piece], graph_.centres[step.to]), heading = path.heading;
      const float metres = d.length(), turn = heading.length() - heading.dot(d) / metres;
      const float inward = greater(kFreeOutward * tariff->outward.length() - tariff->outward.dot(d) / metres, 0.f);
      const double price = (tariff->on_length * step.length_cost + tariff->on_gap * step.gap_cost) *
                           (1 + kTurningCost * turn * turn + kInwardCost * inward);
      const auto blend = [&](float before, float now) {
        return (kHeadingMetres * before + now) / (kHeadingMetres + metres);
      };
      return Path{
          path.cost + price, path.label, piece, {blend(heading.x, d.x), blend(heading.y, d.y), blend(heading.z, d.z)}};
    };
  }

 private:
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

  Tariff tariff_at(Index piece, Label label) const {
    const Label tree = tree_of(label);
    const double regret = cells_[piece] ? lesser<double>(claims_.regret(cells_[piece] - 1, tree), kMostRegret) : 0;
    const Plan off = off_middle(label, piece);
    const double metres = off.length(), radii = tree ? metres / (kCrownPerDiameter * diameters_[tree - 1]) : 0;
    const double factor = tree ? 1 + radii * radii : kUndergrowthCost;
    return {tree ? factor : factor * (1 + kGroundRegretCost * regret),
            std::sqrt(factor * std::sqrt(factor)) * (1 + kGapRegretCost * regret),
            {float(off.x / (metres + kCoreRadius)), float(off.y / (metres + kCoreRadius)), 0}};
  }

  const PieceGraph& graph_;
  const Claims& claims_;
  Span<float> heights_;
  std::vector<double> diameters_;
  Buffer<Label> kinds_;
  Buffer<Index> cells_;
};

// Links each piece that no path reached to the nearest one that was, over ever more gaps.
void bridge_gaps(Search<Costs>& search, Span<Point> centres, const PathRules& rules, Workers& workers) {
  const auto is_reached = [&](Index piece) { return search.path_to(piece).label != 0; };
  Buffer<Index> lost =
      group_rows(centres.size, [&](std::size_t piece) { return !is_reached(Index(piece)); }, workers).rows;
  if (lost.empty()) return;
  const PointTree tree(centres, 1, workers);
  for (const double share : {0.4, 1.0, 1.0, 1.0}) {
    std::vector<Point> places;
    for (const Index piece : lost) places.push_back(centres[piece]);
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
  const Costs costs(graph, labels, heights, cells, diameters, claims, workers);
  Buffer<Step> steps = price_steps(graph, costs.kinds(), workers);
  graph.links = Buffer<Link>();
  Search search(graph, std::move(steps), costs, workers);
  search.start([&](Index piece) { return costs.seeded(piece); }, -1);
  search.run(kClaimCost);
  search.start([&](Index piece) { return costs.claimed(piece); }, kClaimCost);
  search.run(INFINITY);
  bridge_gaps(search, graph.centres, rules, workers);
  workers.each(points.size, kPointGrain,
               [&](std::size_t row) { labels[row] = tree_of(search.path_to(graph.piece_of[row]).label); });
  return labels;
}

}  // namespace treex
