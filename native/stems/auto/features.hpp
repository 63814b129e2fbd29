// What the networks read of a candidate's cells. All are numbers of about 1, and none is a threshold.
// Changing any means training the model again.
#pragma once

#include <array>

#include "stems/auto/vote_field.hpp"

namespace treex {

// A logarithm that is the same on every machine, and close enough for a feature.
float rough_log(float value);
// From -1 to 1, and half of that at `scale`.
inline float squashed(float value, float scale = 1) { return value / (std::abs(value) + scale); }

// A cell that agrees less than this is left out of the sums.
constexpr float kLeastAgreement = 0.03f;

// The shape of a crown, as weighted means over its cells.
class CrownSums {
 public:
  static constexpr std::size_t kMeans = 29, kWidth = kMeans + 5;

  // `share` says how much of the cell is the candidate's.
  void add(const Candidate& of, const Member& member, const Vote& vote, float share);
  float weight() const { return weight_; }  // In trees.
  float* write(float* row) const;

 private:
  std::array<float, kMeans> sums_{};
  float weight_ = 0, cells_ = 0, fine_cells_ = 0;
};

constexpr std::size_t kPlaces = 5, kPlaceWidth = 6, kOwnWidth = 9 + CrownSums::kWidth + kPlaces * kPlaceWidth;
using OwnFeatures = std::array<float, kOwnWidth>;

Buffer<OwnFeatures> describe_candidates(const VoteField& field, Span<Candidate> candidates, Workers& workers);

}  // namespace treex
