// The votes, laid out so that each candidate goes through the cells round it in vector operations.
#pragma once

#include "base/grouping.hpp"
#include "stems/auto/candidate.hpp"

namespace treex {

// Cells that follow each other in the field, as a candidate sees them.
struct CellRun {
  static constexpr std::size_t kMost = 128;

  std::size_t first, size;  // The size is a multiple of kLanes. Cells beyond the candidate's reach have no weight.
  float x[kMost], y[kMost], rise[kMost];  // Metres from the axis, and above the anchor.
  float far[kMost];                       // From 0 on the axis or the bark to 1 at the candidate's reach,
  float fade[kMost];                      // and a weight that falls to 0 there.
};

// A cell of a candidate's crown.
struct Member {
  Index row;
  float x, y, rise;  // As in a run.
  Vote::Fit fit;

  // A cell that hardly agrees is no part of the crown, and one that just does weighs next to nothing.
  static constexpr float kLeastAgreement = 0.03f;
  float agreement() const { return fit.agreement - kLeastAgreement; }
};

class VoteField {
 public:
  // With a `thinning` of n, the field holds one cell in n, evenly spread.
  VoteField(Span<Vote> votes, Groups<TracedTube> traces, int thinning, Workers& workers);

  // The order of the cells depends on their places alone.
  void each_run(const Spine& spine, const std::function<void(const CellRun&)>& visit) const;
  // About how many cells those runs hold.
  std::size_t count_near(const Spine& spine) const;

  // Appends the cells of a run that agree with a tree of that top. `agreements` gets a value for each cell of the run.
  void add_agreeing(const CellRun& run, float top, float* agreements, std::vector<Member>& found) const;
  // Replaces `found`.
  void agreeing(const Spine& spine, std::vector<Member>& found) const;

  // A cell's mass is its weight as far as it is a tree's. A sharpness is the inverse of a spread.
  enum CellValue { kMass, kRadius, kHeight, kNoTree, kFineCells, kZoom, kCellValues };
  enum GuessValue { kShare, kX, kY, kSharpness, kTop, kTopSharpness, kGuessValues };
  const float* of(const CellRun& run, CellValue value) const { return &values_[value * stride_ + run.first]; }
  const float* of(const CellRun& run, int guess, GuessValue value) const {
    return &values_[(kCellValues + guess * kGuessValues + value) * stride_ + run.first];
  }

  const Span<Vote> votes;
  const Groups<TracedTube> traces;

 private:
  template <class Visit>
  void each_strip(const Spine& spine, Visit visit) const;

  Grouping columns_;
  std::size_t stride_;
  Buffer<std::int32_t> places_;  // Each array holds one value after another for all cells, column by column.
  Buffer<float> values_;
};

// The numbers of some candidates in an order that keeps neighbours together, so that their cells stay in the cache.
template <class AnchorOf>
Buffer<Index> by_neighbourhood(std::size_t count, AnchorOf anchor_of, Workers& workers) {
  const CellOf square_of(8 * kTicksPerMetre);
  const auto key_of = [&](std::size_t i) { return cell_key(square_of(anchor_of(i).x), square_of(anchor_of(i).y)); };
  return group_rows(count, key_of, workers).rows;
}

}  // namespace treex
