// How well each cell of the canopy fits each seeded tree, by its ballot.
#pragma once

#include "canopy/middle.hpp"

namespace treex {

class Claims {
 public:
  // `cells` holds each point's ballot plus 1, or 0. `seeds` holds its tree from 1 to `trees`, or 0.
  Claims(Span<Ballot> ballots, Span<Index> cells, Span<Label> seeds, std::size_t trees, Workers& workers);

  static constexpr float kHopeless = 12;  // A claim that costs this much is none.

  struct Claim {
    Label tree;  // 0 for no tree.
    float cost;
    float doubt;  // The chance that the second best is right.
  };
  const Claim& best(Index cell) const { return best_[cell]; }
  // By how much the tree, or with 0 no tree, fits worse than the best.
  float regret(Index cell, Label tree) const { return greater(cost(ballots_[cell], tree) - best_[cell].cost, 0.f); }
  // Readies what `regret` reads.
  void prefetch_cell(Index cell) const {
    for (std::size_t byte = 0; byte < sizeof(Ballot); byte += 64)
      prefetch(reinterpret_cast<const char*>(&ballots_[cell]) + byte);
    prefetch(&best_[cell]);
  }
  // Whether the cell holds a single seed, which only marks where the tree's middle is.
  bool is_marked(Index cell) const { return seed_counts_[cell] == 1; }
  const Middle& middle(Label tree) const { return middles_[tree - 1]; }
  double top_height(Label tree) const { return top_heights_[tree - 1]; }

 private:
  using CellsByTree = std::vector<std::vector<Index>>;

  CellsByTree seeded_cells(Span<Index> cells, Span<Label> seeds);
  void count_votes(const CellsByTree& voters, Workers& workers);
  float cost(const Ballot& ballot, Label tree) const;

  Span<Ballot> ballots_;
  std::vector<Middle> middles_;
  std::vector<std::int32_t> tops_;
  std::vector<float> top_heights_;
  std::vector<std::uint8_t> seed_counts_;
  Buffer<Claim> best_;
};

}  // namespace treex
