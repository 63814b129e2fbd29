// Non-maximum suppression with a learned test: the candidates come best first, and each is judged by what the trees
// before it have left for it.
#pragma once

#include <functional>

#include "stems/auto/features.hpp"

namespace treex {

constexpr std::size_t kProbedLevels = 8, kRivalryWidth = CrownSums::kWidth + 2 * kProbedLevels + 18;
using Rivalry = std::array<float, kRivalryWidth>;

// The logarithm of the odds that the candidate of that number adds a tree.
using Judge = std::function<float(std::size_t number, const Rivalry& rivalry)>;

struct Selection {
  Buffer<std::uint8_t> chosen;
  Buffer<Label> owners;  // For each cell, the number from 1 of the chosen candidate that it fits best, or 0.
};

// A candidate's `favour` is added to its logit. A trace on a stem that is chosen already isn't judged.
Selection select_trees(const VoteField& field, Span<Candidate> candidates, Span<bool> are_stems, Span<float> favours,
                       const Judge& judge, Workers& workers);

}  // namespace treex
