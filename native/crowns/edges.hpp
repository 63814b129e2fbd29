// What each link of the supervoxel graph costs, whichever tree takes it.
#pragma once

#include "crowns/cost_network.hpp"
#include "crowns/texture.hpp"

namespace treex {

// Gives the factors on a link's length and on its gap.
using LinkNetwork = CostNetwork<kLinkFeatures, 2>;

// How much of a gap a link crosses. It rises as the sixth power of the distance between the points.
inline float gap_of(float strength) { return 1 / (strength * std::sqrt(strength)); }

struct Edge {
  Index to;
  float length_cost, gap_cost;

  // A priced link holds both costs in the bits of its weight, to within 0.2 %. The graph then needs no more memory.
  static float packed(float length_cost, float gap_cost) {
    const auto half = [](float cost) { return (loaded<std::uint32_t>(&cost) + (1 << 14)) >> 15; };
    const std::uint32_t bits = half(length_cost) << 16 | half(gap_cost);
    return loaded<float>(&bits);
  }
  static Edge of(const Link& priced) {
    const auto bits = loaded<std::uint32_t>(&priced.weight), length = bits >> 16 << 15, gap = (bits & 0xFFFF) << 15;
    return {priced.to, loaded<float>(&length), loaded<float>(&gap)};
  }
};

// Turns the links out of each supervoxel into edges. If those are fewer, one to kNoIndex ends them.
// One into a supervoxel that has a label is infinitely long.
void price_links(SupervoxelGraph& graph, Span<Label> labels, const LinkNetwork& network, Workers& workers);

struct ListedEdge {
  Index from, to;
  float length, gap;
  std::array<float, kLinkFeatures> features;
};

// Every link of the graph, with what its price would be made of.
Buffer<ListedEdge> all_edges(const SupervoxelGraph& graph, Workers& workers);

// The cost of a jump between supervoxels that no link joins. `spacing` is the size of the voxels.
double jump_cost(Point from, Point to, double spacing);

}  // namespace treex
