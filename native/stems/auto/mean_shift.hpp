// Mean shift: moves one candidate to where the guesses round it agree most.
#pragma once

#include "stems/auto/vote_field.hpp"

namespace treex {

struct Start {
  Candidate candidate;
  float width;  // Scales the guesses' spreads: a narrow field has a peak for each part of a wide one's tree.
  bool keeps_top;
};

Buffer<Candidate> climb(const VoteField& field, Span<Start> starts, Workers& workers);

}  // namespace treex
