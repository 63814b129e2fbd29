// What the networks read of a candidate's cells: sums, of which none has a threshold or a scale to tune.
// Changing any means training the model again.
#pragma once

#include "base/rough_math.hpp"
#include "stems/auto/vote_field.hpp"

namespace treex {

// The shape of a crown, as weighted means over its cells.
class CrownSums {
 public:
  static constexpr std::size_t kMeans = 24, kWidth = kMeans + 2;

  // `shares` say how much of each member is the candidate's.
  CrownSums(const Candidate& of, Span<Vote> votes, Span<Member> members, const float* shares);
  float* write(float* row) const;

  float weight() const { return sums_[kWeight]; }  // In trees.

 private:
  enum { kWeight = kMeans, kCells, kFineCells, kSums };

  void add_up(const Candidate& of, Span<Vote> votes, Span<Member> members, const float* shares);

  float sums_[kSums];
};

// The zones are rings round the axis, in levels from the ground to over the top.
constexpr std::size_t kZoneRings = 4, kZoneLevels = 7, kZoneWidth = 5;
using OwnFeatures = std::array<float, 8 + CrownSums::kWidth + kZoneRings * kZoneLevels * kZoneWidth>;

Buffer<OwnFeatures> describe_candidates(const VoteField& field, Span<Candidate> candidates, Workers& workers);

}  // namespace treex
