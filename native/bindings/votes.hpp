// Votes cross to Python as rows of 32-bit words.
#pragma once

#include "bindings/arrays.hpp"
#include "canopy/layer.hpp"
#include "canopy/votes.hpp"

namespace treex {

using Votes = Array<std::uint32_t>;

inline Span<Vote> votes_of(const Votes& array, Workers& workers) {
  const auto votes = rows_as<Vote>(array);
  check_votes(votes, workers);
  return votes;
}

inline std::vector<Layer> network_of(const Layers& layers) {
  std::vector<Layer> network;
  for (const auto& [weights, biases] : layers)
    network.emplace_back(values(weights), values(biases), network.size() + 1 < layers.size());
  return network;
}

}  // namespace treex
