// What the costs of paths are learned from: the cheapest path to each supervoxel, and the cheapest of any other tree.
#pragma once

#include "crowns/paths.hpp"

namespace treex {

// The last step of a path. It is an edge, a seed or a claim, and what belongs to the other two is 0.
struct PathStep {
  Index row;      // A point of the supervoxel that it reaches.
  Index voxels;   // In that supervoxel.
  Label tree;     // 0 for the ground.
  Index before;   // The step before it, or kNoIndex.
  Index cheaper;  // The last step of a cheaper path to the supervoxel, or kNoIndex.
  float cost;     // Of the whole path.
  std::array<float, kLinkFeatures> link;
  PlaceFeatures place;
  float length, gap, turning, inward;
  std::array<float, 2> climbs;
  float claim;
};

// The steps come cheapest first. The arguments are those of `grow_along_paths`.
std::vector<PathStep> rival_paths(Span<Point> points, Span<float> heights, Span<Label> seeds, Span<double> diameters,
                                  Span<Vote> votes, Span<Index> cells, const PathRules& rules, Workers& workers);

}  // namespace treex
