// The `auto` preset's crowns: each supervoxel of the cloud goes to the stem, or the ground, that reaches it most
// cheaply. No cost depends on the cloud as a whole, so a tile gives the same answer as the plot around it.
#pragma once

#include "crowns/costs.hpp"

namespace treex {

struct PathRules {
  double spacing;     // The size of the voxels that the points stand for.
  double min_height;  // Lower points that aren't seeds are ground.
  double widest_gap;
  LinkNetwork links;
  PlaceNetwork places;

  double longest_link() const { return std::min(widest_gap, kLongestLinkVoxels * spacing); }
};

// For each point: its seed, kGround, or 0 if paths decide.
Buffer<Label> starting_labels(Span<float> heights, Span<Label> seeds, std::size_t trees, const PathRules& rules,
                              Workers& workers);

// `seeds` holds 0, or a tree's row in `diameters` plus 1. Returns the same for all points.
// `cells` holds each point's row in `votes` plus 1, or 0.
Buffer<Label> grow_along_paths(Span<Point> points, Span<float> heights, Span<Label> seeds, Span<double> diameters,
                               Span<Vote> votes, Span<Index> cells, const PathRules& rules, Workers& workers);

}  // namespace treex
