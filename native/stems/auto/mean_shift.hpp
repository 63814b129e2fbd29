// Moves one candidate to where the guesses round it agree most.
#pragma once

#include <array>

#include "stems/auto/candidate.hpp"

namespace treex {

class MeanShift {
 public:
  // `width` scales the guesses' spreads: a narrow field has a peak for each part of what a wide one takes for a tree.
  void begin(const Spine& spine, float width);
  // `out` leads from the spine's axis to the cell.
  void add(const Vote& vote, Plan out, float rise, float fade);
  Candidate climb();

 private:
  enum Column { kWeight, kX, kY, kPrecision, kTop, kTopPrecision, kShift, kLean, kRadius, kRise, kGround, kColumns };
  // Returns how far the axis and the top moved, in metres.
  float step();

  const Spine* spine_ = nullptr;
  float width_ = 1;
  Candidate moved_{};  // Against the spine's, as far as x, y and the leans go.
  float middle_ = 0;
  std::size_t size_ = 0;
  std::array<Buffer<float>, kColumns> columns_;
};

}  // namespace treex
