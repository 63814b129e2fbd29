// The votes, indexed so that each candidate finds the cells round it.
#pragma once

#include "base/grouping.hpp"
#include "stems/auto/candidate.hpp"

namespace treex {

// A cell near a candidate.
struct Member {
  Index row;
  float x, y, rise;  // Metres from the axis, and above the anchor.
  float far;         // From 0 on the axis or the bark to 1 at the candidate's reach,
  float fade;        // and a weight that falls to 0 there.
  Vote::Fit fit;

  // A cell that hardly agrees is no part of the crown, and one that just does weighs next to nothing.
  float agreement() const { return fit.agreement - 0.03f; }
  bool agrees() const { return agreement() > 0; }
};

class VoteField {
 public:
  VoteField(Span<Vote> votes, Groups<TracedTube> traces, Workers& workers);

  // Replaces `found`. Their order depends on their places alone.
  void cells_near(const Spine& spine, std::vector<Member>& found) const;
  // The same, and each with its fit.
  void members_of(const Spine& spine, std::vector<Member>& found) const;
  void agreeing(const Spine& spine, std::vector<Member>& found) const {
    members_of(spine, found);
    found.erase(std::remove_if(found.begin(), found.end(), [](const Member& own) { return !own.agrees(); }),
                found.end());
  }

  const Span<Vote> votes;
  const Groups<TracedTube> traces;

 private:
  void add_near(const Spine& spine, float reach, std::size_t begin, std::size_t end, std::vector<Member>& found) const;

  Grouping columns_;
  Buffer<std::int32_t> x_, y_, z_;  // Of the cells, column by column.
};

}  // namespace treex
