// A coarse graph of a cloud. Its nodes are supervoxels: the points of one small cell that hang together. Two
// supervoxels are linked by the nearest-neighbour pairs between them, and the more and shorter those are, the stronger
// the link.
#pragma once

#include "base/workers.hpp"

namespace treex {

constexpr std::size_t kSupervoxelGrain = 4096;  // Supervoxels to a thread at once.
constexpr double kLongestLinkVoxels = 12;
constexpr Label kGround = kNoIndex;  // It starts paths as a tree does, and keeps the undergrowth and the fallen stems.

struct Link {
  Index to;
  // The strength: a pair at the local spacing adds 1, and a longer one less by the fourth power of its length.
  float weight;
};

struct SupervoxelGraph {
  Buffer<Index> supervoxel_of;  // By point.
  Buffer<Index> first_row;
  Buffer<Point> centres;
  Buffer<Link> links;
  Buffer<std::int64_t> starts;

  Span<Link> links_of(std::size_t supervoxel) const {
    return Span<Link>(links).part(starts[supervoxel], starts[supervoxel + 1]);
  }
};

// Points of different `kinds` never share a supervoxel. `spacing` is the size of the voxels that the points stand for.
SupervoxelGraph supervoxel_graph(Span<Point> points, Span<Label> kinds, double spacing, double longest_link,
                                 Workers& workers);

}  // namespace treex
