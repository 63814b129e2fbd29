// What each link of the supervoxel graph costs, whichever tree takes it. Costs are in metres of well-scanned wood.
#pragma once

#include "base/floats.hpp"
#include "crowns/supervoxels.hpp"

namespace treex {

// In metres.
struct Offset {
  float x, y, z;

  float dot(Offset other) const { return x * other.x + y * other.y + z * other.z; }
  // Never quite 0, as two supervoxels may share a centre.
  float length() const { return std::sqrt(dot(*this) + 1e-8f); }
};

inline Offset offset_between(Point from, Point to) {
  constexpr auto metres = float(1 / kTicksPerMetre);
  return {float(to.x - from.x) * metres, float(to.y - from.y) * metres, float(to.z - from.z) * metres};
}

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
void price_links(SupervoxelGraph& graph, Span<Label> labels, Workers& workers);

struct ListedEdge {
  Index from;
  Edge edge;
};

// Every edge of the graph, as if no supervoxel had a label.
Buffer<ListedEdge> all_edges(SupervoxelGraph& graph, Workers& workers);

// The cost of a jump between supervoxels that no link joins. `spacing` is the size of the voxels.
double jump_cost(Point from, Point to, double spacing);

}  // namespace treex
