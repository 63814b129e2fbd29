// Ballots cross to Python as rows of 32-bit words.
#pragma once

#include "bindings/arrays.hpp"
#include "canopy/ballot.hpp"

namespace treex {

using Ballots = Array<std::uint32_t>;

inline Span<Ballot> ballots_of(const Ballots& array, Workers& workers) {
  const auto ballots = rows_as<Ballot>(array);
  check_ballots(ballots, workers);
  return ballots;
}

}  // namespace treex
