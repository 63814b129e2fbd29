// What may be a tree: each trace with the crowns that it may carry, and the peaks of the votes.
#pragma once

#include "stems/auto/vote_field.hpp"

namespace treex {

// The traces' come first.
std::vector<Candidate> propose_trees(const VoteField& field, Workers& workers);

}  // namespace treex
