#include "crowns/costs.hpp"

namespace treex {
namespace {

constexpr double kLeastDiameter = 0.05, kMostDiameter = 2;  // Metres.
constexpr double kDiameterPerHeight = 0.014;                // For a tree that shows no stem.
constexpr float kMostRegret = 8;
constexpr float kCoreRadius = 0.3f;  // Metres. Within it, outward means little.

// A tree that shows its stem claims later than one that doesn't, of which paths say little.
constexpr double kStemClaimCost = 250;
constexpr double kClaimDoubtCost = 150;
constexpr double kClaimMisfitCost = 2;
constexpr double kClaimCostPerMetre = 2;
constexpr float kTypicalDiameter = 0.2f,
                kThinDiameter = 0.11f;  // A thinner stem pays more for the height of its claim.

}  // namespace

Costs::Costs(const SupervoxelGraph& graph, Span<Label> kinds, Span<float> heights, Span<Index> cells,
             Span<double> diameters, const Claims& claims, const PlaceNetwork& network, Workers& workers)
    : graph_(graph),
      claims_(claims),
      network_(network),
      heights_(heights),
      kinds_(graph.centres.size()),
      cells_(kinds_.size()) {
  for (Label tree = 1; tree <= diameters.size; ++tree) {
    has_stem_.push_back(diameters[tree - 1] > 0);
    const double diameter = has_stem_.back() ? diameters[tree - 1] : kDiameterPerHeight * claims.top_height(tree);
    diameters_.push_back(float(std::clamp(diameter, kLeastDiameter, kMostDiameter)));
  }
  workers.each(kinds_.size(), kSupervoxelGrain, [&](std::size_t supervoxel) {
    kinds_[supervoxel] = kinds[graph.first_row[supervoxel]];
    cells_[supervoxel] = cells[graph.first_row[supervoxel]];
  });
}

float Costs::height_of(Index supervoxel) const {
  const float height = heights_[graph_.first_row[supervoxel]];
  return height > 0 ? lesser(height, 1e3f) : 0;
}

Plan Costs::off_axis(Label label, Index supervoxel) const {
  if (label == kGround || claims_.axis(label).empty()) return {0, 0};
  return plan_of(graph_.centres[supervoxel]) - claims_.axis(label).at(graph_.centres[supervoxel].z);
}

PlaceFeatures Costs::place_features(Index supervoxel, Label label, float off_axis) const {
  const Index cell = cells_[supervoxel];
  const Label tree = tree_of(label);
  const float height = height_of(supervoxel);
  const float regret = cell ? lesser(claims_.regret(cell - 1, tree), kMostRegret) : 0;
  const float no_tree = cell ? claims_.vote(cell - 1).no_tree : 1;
  const float crown_radius = cell ? claims_.vote(cell - 1).crown_radius : 1;
  PlaceFeatures features{float(!tree), regret / 4, no_tree, squashed(height, 2)};
  if (!tree) return features;
  const float diameter = greater(diameters_[tree - 1], kThinDiameter);
  const float over_top = height - float(claims_.top_height(tree));
  const float of_tree[] = {float(has_stem_[tree - 1]),
                           rough_log(diameter / kTypicalDiameter),
                           rough_log(1 + off_axis),
                           squashed(off_axis, 25 * diameter),
                           squashed(off_axis, crown_radius),
                           squashed(height, 100 * diameter),
                           squashed(over_top, 2)};
  std::copy(std::begin(of_tree), std::end(of_tree), features.end() - std::size(of_tree));
  return features;
}

PlaceFeatures Costs::place_features(Index supervoxel, Label label) const {
  return place_features(supervoxel, label, float(off_axis(label, supervoxel).length()));
}

TREEX_SIMD Tolls Costs::tolls_at(Index supervoxel, Label label) const {
  const Plan off = off_axis(label, supervoxel);
  const auto metres = float(off.length());
  const auto factors = network_.factors(place_features(supervoxel, label, metres));
  const Offset outward{float(off.x) / (metres + kCoreRadius), float(off.y) / (metres + kCoreRadius), 0};
  return {factors[0], factors[1], factors[2], factors[3], outward};
}

std::array<float, 2> Costs::climbs_to(Index supervoxel) const {
  if (kinds_[supervoxel] == kGround) return {0, 0};
  const float climb = height_of(supervoxel) + 1;
  const bool is_in_crown = cells_[supervoxel] && claims_.is_crown_seed(cells_[supervoxel] - 1);
  return {is_in_crown ? 0 : climb, is_in_crown ? climb : 0};
}

Path Costs::seeded(Index supervoxel) const {
  const Label label = kinds_[supervoxel];
  if (!label) return {};
  if (label == kGround) return {0, label};
  const auto [up_a_stem, up_a_crown] = climbs_to(supervoxel);
  const auto factors = network_.factors(place_features(supervoxel, label));
  return {lesser<double>(up_a_stem * factors[4] + up_a_crown * factors[5], kLeastClaimCost - 1), label};
}

Path Costs::claimed(Index supervoxel) const {
  if (!cells_[supervoxel] || kinds_[supervoxel]) return {};
  const Claims::Claim& claim = claims_.best(cells_[supervoxel] - 1);
  if (claim.cost >= Claims::kHopeless) return {};
  const double for_doubt = kClaimDoubtCost * claim.doubt + kClaimMisfitCost * greater(claim.cost, 0.f);
  if (!claim.tree) return {kStemClaimCost + for_doubt, kGround};
  const double least = has_stem_[claim.tree - 1] ? kStemClaimCost : kLeastClaimCost;
  const float thinness = std::sqrt(kTypicalDiameter / greater(diameters_[claim.tree - 1], kThinDiameter));
  const double for_distance = kClaimCostPerMetre * off_axis(claim.tree, supervoxel).length();
  return {least + for_doubt + for_distance + thinness * height_of(supervoxel), claim.tree};
}

}  // namespace treex
