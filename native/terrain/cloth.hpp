// The cloth simulation filter (Zhang et al. 2016), the right way up: the cloth rises until the ground stops it.
// Each piece is relaxed in one fixed order, so every run gives the same cloth.
#pragma once

#include "base/workers.hpp"

namespace treex {

struct ClothRules {
  int rigidness, max_iterations;
  bool steep_slopes;
};

// `ground` holds square pieces of `side` by `side` heights in metres. Returns the cloth at the same nodes.
std::vector<double> drape_cloth(Span<double> ground, std::size_t side, const ClothRules& rules, Workers& workers);

}  // namespace treex
