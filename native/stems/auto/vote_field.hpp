// The votes as a smooth field over axes and tops. Candidates climb to its peaks by mean shift (Comaniciu and Meer).
#pragma once

#include "base/grouping.hpp"
#include "stems/auto/candidate.hpp"

namespace treex {

// A cell near a candidate.
struct Member {
  Index row;
  float x, y, rise;  // Metres from the axis, and above the anchor.
  float off_bark;    // Metres outside the traced stem.
  Vote::Fit fit;
};

class VoteField {
 public:
  VoteField(Span<Vote> votes, Groups<TracedTube> traces, Workers& workers);

  // One for each trace, in their order. Then more for those that may have another top, and then the peaks.
  std::vector<Candidate> candidates(Workers& workers) const;

  // Replaces `found` with the cells near a candidate, in an order that depends on their places alone.
  void members_of(const Spine& spine, std::vector<Member>& found) const;

  const Span<Vote> votes;
  const Groups<TracedTube> traces;

 private:
  template <class Visit>
  void for_each_near(const Spine& spine, Visit visit) const;
  std::vector<Candidate> starts(Workers& workers) const;
  Candidate start_on(Index trace, double side) const;

  Grouping columns_;
  KeyIndex column_numbers_;
};

}  // namespace treex
