// Non-maximum suppression with a learned test: the candidates come best first, and each is judged by what the trees
// before it have left for it.
#pragma once

#include <functional>

#include "stems/auto/features.hpp"

namespace treex {

constexpr std::size_t kProbedLevels = 6, kRivalWidth = 9;
using Competition = std::array<float, CrownSums::kWidth + 4 + kRivalWidth + 2 * kProbedLevels + 4>;

// The logarithm of the odds that the candidate of that number adds a tree. Several threads ask at once.
using Judge = std::function<float(std::size_t number, const Competition& competition)>;

// What a candidate's logit must add to the least, by the trees around it. Where those show their stems, a trace is
// likelier and a crown alone less so. In a flat canopy nothing is sure, and the best guesses have to do.
struct Margins {
  float stem_among_stems, crown, crown_among_stems, crown_among_sure_trees;
};

struct Verdicts {
  Buffer<float> logits;
  Buffer<Competition> competition_features;
  Buffer<std::uint8_t> chosen;
  Buffer<Label> owners;  // For each cell, the number from 1 of the chosen candidate that it fits best, or 0.
};

// A candidate is chosen if its logit is over its own of the `least_logits`, plus its margin.
// One on a chosen stem isn't judged.
Verdicts select_trees(const VoteField& field, Span<Candidate> candidates, Span<float> least_logits, const Judge& judge,
                      const Margins& margins, Workers& workers);

}  // namespace treex
