// A cell's say on where its tree has its middle, at the cell's own level.
#pragma once

#include "canopy/layer.hpp"
#include "canopy/surroundings.hpp"
#include "spatial/point_tree.hpp"

namespace treex {

// The network chooses among offsets in rings of sectors. One more class, the last, stands for no tree.
constexpr int kOffsetClasses = 101;

// A place or an offset in plan, in metres.
struct Plan {
  double x, y;
  Plan operator-(Plan other) const { return {x - other.x, y - other.y}; }
  double length() const { return std::sqrt(x * x + y * y); }
};

inline Plan plan_of(Point p) { return {p.x / kTicksPerMetre, p.y / kTicksPerMetre}; }

struct Ballot {
  Point place;
  float height, twigs;   // Above the ground, and how many smaller cells it holds.
  float vote_x, vote_y;  // The likeliest offset.
  float confidence, no_tree;
  Frame frame;
  std::uint8_t costs[kOffsetClasses + 3];

  Plan offset() const { return {vote_x, vote_y}; }
  Plan vote() const { return {place.x / kTicksPerMetre + vote_x, place.y / kTicksPerMetre + vote_y}; }
  // How much less likely the middle is there than at the best place, as a natural logarithm.
  float cost_of(Plan middle) const;
};

int class_of(Plan offset, Frame frame);

// `logits` has a row of kOffsetClasses + 1 for each place.
Buffer<Ballot> cast_ballots(Span<Point> places, Span<float> heights, Span<Index> twigs, Span<float> logits,
                            Span<Frame> frames, Workers& workers);

// The same, with the logits that a network gives for each place's description.
Buffer<Ballot> poll_cells(const Surroundings& around, Span<Point> places, Span<double> heights, Span<Index> twigs,
                          const std::vector<Layer>& network, Workers& workers);

// Throws unless the ballots could have been cast.
void check_ballots(Span<Ballot> ballots, Workers& workers);

}  // namespace treex
