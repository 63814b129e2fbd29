// The line up the axis of a tree, as its cells vote for it.
#pragma once

#include <array>

#include "canopy/votes.hpp"

namespace treex {

class Axis {
 public:
  Axis() = default;
  // `rows` must not be empty.
  Axis(Span<Vote> votes, Span<Index> rows);

  // Beyond the voters it runs straight up and down.
  Plan at(std::int32_t z) const;
  bool empty() const { return nodes_.empty(); }
  std::int32_t bottom() const { return bottom_; }
  std::int32_t top() const { return top_; }

 private:
  void fit(Span<Vote> votes, Span<Index> rows);

  std::int32_t bottom_ = 0, top_ = 0;
  std::vector<Plan> nodes_;
};

// For each cell of the trees, in their order: how far it lies from its tree's axis, and how well it agrees with it.
Buffer<std::array<float, 2>> fit_to_axes(Span<Vote> votes, Groups<Index> trees, Workers& workers);

}  // namespace treex
