// Mean shift: moves one candidate to where the guesses round it agree most.
#pragma once

#include "stems/auto/vote_field.hpp"

namespace treex {

struct Start {
  Candidate candidate;
  float width;  // Scales the guesses' spreads: a narrow field has a peak for each part of a wide one's tree.
  bool keeps_top;
};

// Moves each start towards its peak. One with plenty of cells in a `sample` of the field climbs on that.
void climb(const VoteField& field, const VoteField* sample, std::vector<Start>& starts, Workers& workers);

}  // namespace treex
