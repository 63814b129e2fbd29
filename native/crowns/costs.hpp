// What a path costs, which depends on the tree that takes it and on the way that it came.
// pdal_treex/training/path_costs.py has the same formulas, to learn their factors.
#pragma once

#include <optional>

#include "canopy/claims.hpp"
#include "crowns/search.hpp"

namespace treex {

inline Label tree_of(Label label) { return label == kGround ? 0 : label; }

// A cell's vote is the last resort, for what no path has reached that is cheaper than this.
constexpr double kLeastClaimCost = 150;

// Reads how well a supervoxel's place suits a tree. Gives the factors of `Tolls`, then those on a stem's and on a
// crown's seed.
constexpr std::size_t kPlaceFeatures = 11, kPlaceFactors = 6;
using PlaceFeatures = std::array<float, kPlaceFeatures>;
using PlaceNetwork = CostNetwork<kPlaceFeatures, kPlaceFactors>;

// What one tree pays on the edges out of one supervoxel, over their own costs.
struct Tolls {
  float on_length, on_gap, on_turning, on_inward;
  Offset outward;  // In plan, and at most 1 long.
};

// How an edge continues a path. A limb keeps its course, and points away from its tree.
struct Course {
  float turning, inward;
  Offset heading;  // After the edge.

  static Course of(Offset d, Offset heading, Offset outward) {
    constexpr float kHeadingMetres = 1.7f;  // How much of a path its heading remembers.
    const float metres = d.length(), turn = heading.length() - heading.dot(d) / metres;
    const auto blend = [&](float before, float now) {
      return (kHeadingMetres * before + now) / (kHeadingMetres + metres);
    };
    const float inward = greater(outward.length() - outward.dot(d) / metres, 0.f);
    return {turn * turn, inward * inward, {blend(heading.x, d.x), blend(heading.y, d.y), blend(heading.z, d.z)}};
  }
};

class Costs {
 public:
  // `kinds` holds a tree, kGround or 0 for each point.
  Costs(const SupervoxelGraph& graph, Span<Label> kinds, Span<float> heights, Span<Index> cells, Span<double> diameters,
        const Claims& claims, const PlaceNetwork& network, Workers& workers);

  Span<Label> kinds() const { return kinds_; }
  PlaceFeatures place_features(Index supervoxel, Label label) const;
  Tolls tolls_at(Index supervoxel, Label label) const;

  // What the two factors of a seed are paid on: the climb up to it. One of them is 0.
  std::array<float, 2> climbs_to(Index supervoxel) const;
  Path seeded(Index supervoxel) const;
  // By the tree that the supervoxel's cell votes for.
  Path claimed(Index supervoxel) const;

  auto walker(Index supervoxel, const Path& path) const {
    if (cells_[supervoxel]) claims_.prefetch_cell(cells_[supervoxel] - 1);
    // Many supervoxels have no edge worth pricing.
    return [this, supervoxel, path, tolls = std::optional<Tolls>()](const Edge& edge) mutable {
      if (!tolls) tolls = tolls_at(supervoxel, path.label);
      const Offset d = offset_between(graph_.centres[supervoxel], graph_.centres[edge.to]);
      const Course course = Course::of(d, path.heading, tolls->outward);
      const float price = (1 + tolls->on_length) * edge.length_cost + (1 + tolls->on_gap) * edge.gap_cost;
      const float surcharge = tolls->on_turning * course.turning + tolls->on_inward * course.inward;
      return Path{path.cost + price * (1 + surcharge), path.label, supervoxel, course.heading};
    };
  }

 private:
  float height_of(Index supervoxel) const;
  Plan off_axis(Label label, Index supervoxel) const;
  PlaceFeatures place_features(Index supervoxel, Label label, float off_axis) const;

  const SupervoxelGraph& graph_;
  const Claims& claims_;
  const PlaceNetwork& network_;
  Span<float> heights_;
  std::vector<float> diameters_;
  std::vector<bool> has_stem_;
  Buffer<Label> kinds_;
  Buffer<Index> cells_;
};

}  // namespace treex
