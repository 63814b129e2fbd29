// How well each cell of the canopy fits each seeded tree, by its vote.
#pragma once

#include "canopy/axis.hpp"

namespace treex {

class Claims {
 public:
  // `cells` holds each point's vote plus 1, or 0. `seeds` holds its tree from 1 to `trees`, or 0.
  Claims(Span<Vote> votes, Span<Index> cells, Span<Label> seeds, std::size_t trees, Workers& workers);

  static constexpr float kHopeless = 12;  // A claim that costs this much is none.

  struct Claim {
    Label tree;  // 0 for no tree.
    float cost;
    float doubt;  // The chance that the second best is right.
  };
  const Vote& vote(Index cell) const { return votes_[cell]; }
  const Claim& best(Index cell) const { return best_[cell]; }
  Label tree_of(Index cell) const { return best_[cell].cost < kHopeless ? best_[cell].tree : 0; }
  // By how much the tree, or with 0 no tree, fits worse than the best.
  float regret(Index cell, Label tree) const { return greater(cost(votes_[cell], tree) - best_[cell].cost, 0.f); }
  // Readies what `regret` reads.
  void prefetch_cell(Index cell) const {
    for (std::size_t byte = 0; byte < sizeof(Vote); byte += 64)
      prefetch(reinterpret_cast<const char*>(&votes_[cell]) + byte);
    prefetch(&best_[cell]);
  }
  // Whether the cell holds a single seed, which only shows where the tree's axis is.
  bool is_crown_seed(Index cell) const { return seed_counts_[cell] == 1; }
  const Axis& axis(Label tree) const { return axes_[tree - 1]; }
  double top_height(Label tree) const { return top_heights_[tree - 1]; }

 private:
  using CellsByTree = std::vector<std::vector<Index>>;

  CellsByTree seeded_cells(Span<Index> cells, Span<Label> seeds);
  void count_votes(const CellsByTree& voters, Workers& workers);
  void find_best(std::size_t begin, std::size_t end, const PointTree& tops, Span<Label> labels,
                 std::vector<NearLeaf>& scratch);
  float cost(const Vote& vote, Label tree) const;

  Span<Vote> votes_;
  std::vector<Axis> axes_;
  std::vector<std::int32_t> tops_;
  std::vector<float> top_heights_;
  std::vector<std::uint8_t> seed_counts_;
  Buffer<Claim> best_;
};

}  // namespace treex
