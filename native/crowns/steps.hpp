// What each link of the piece graph costs, whichever tree takes it. Costs are in metres of well-scanned wood.
#pragma once

#include "crowns/piece_graph.hpp"

namespace treex {

// In metres.
struct Offset {
  float x, y, z;

  float dot(Offset other) const { return x * other.x + y * other.y + z * other.z; }
  // Never quite 0, as two pieces may share a centre.
  float length() const { return std::sqrt(dot(*this) + 1e-8f); }
};

inline Offset offset_between(Point from, Point to) {
  constexpr auto metres = float(1 / kTicksPerMetre);
  return {float(to.x - from.x) * metres, float(to.y - from.y) * metres, float(to.z - from.z) * metres};
}

struct Step {
  Index to;
  float length_cost, gap_cost;
};

// The steps out of each piece, in the places of its links. If they are fewer, one to kNoIndex ends them.
// One into a piece that has a label is infinitely long.
Buffer<Step> price_steps(const PieceGraph& graph, Span<Label> labels, Workers& workers);

struct Edge {
  Index from;
  Step step;
};

// Every step of the graph, as if no piece had a label.
Buffer<Edge> all_steps(const PieceGraph& graph, Workers& workers);

// The cost of a jump between pieces that no link joins. `spacing` is the size of the voxels.
double jump_cost(Point from, Point to, double spacing);

}  // namespace treex
