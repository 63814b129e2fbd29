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
  Plan at(std::int32_t z) const {
    const std::int32_t rise = std::clamp(z, bottom_, top_) - bottom_;
    const Plan low = nodes_[rise / kStep];
    return low + (nodes_[rise / kStep + 1] - low) * (double(rise % kStep) * (1.0 / kStep));
  }
  bool empty() const { return nodes_.empty(); }
  std::int32_t bottom() const { return bottom_; }
  std::int32_t top() const { return top_; }

 private:
  static constexpr std::int32_t kStep = 5000;  // Ticks between nodes.

  void fit(Span<Vote> votes, Span<Index> rows);

  std::int32_t bottom_ = 0, top_ = 0;
  std::vector<Plan> nodes_;
};

// For each cell of the trees, in their order: how far it lies from its tree's axis, and how well it agrees with it.
Buffer<std::array<float, 2>> fit_to_axes(Span<Vote> votes, Groups<Index> trees, Workers& workers);

}  // namespace treex
