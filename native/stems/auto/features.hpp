// What the networks read of a candidate's cells: sums, of which none has a threshold or a scale to tune.
// Changing any means training the model again.
#pragma once

#include "stems/auto/vote_field.hpp"

namespace treex {

// A logarithm that is the same on every machine, and close enough for a feature.
float rough_log(float value);
// From -1 to 1, and half of that at `scale`.
inline float squashed(float value, float scale = 1) { return value / (std::abs(value) + scale); }

// The shape of a crown, as weighted means over its cells.
class CrownSums {
 public:
  static constexpr std::size_t kMeans = 24, kWidth = kMeans + 2;

  // `share` says how much of the cell is the candidate's.
  void add(const Candidate& of, const Member& member, const Vote& vote, float share);
  float* write(float* row) const;

  float weight = 0;  // In trees.

 private:
  std::array<float, kMeans> sums_{};
  float cells_ = 0, fine_cells_ = 0;
};

// The zones are rings round the axis, in levels from the ground to over the top.
constexpr std::size_t kZoneRings = 4, kZoneLevels = 7, kZoneWidth = 5;
using OwnFeatures = std::array<float, 8 + CrownSums::kWidth + kZoneRings * kZoneLevels * kZoneWidth>;

Buffer<OwnFeatures> describe_candidates(const VoteField& field, Span<Candidate> candidates, Workers& workers);

}  // namespace treex
