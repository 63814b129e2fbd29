#include "stems/auto/selection.hpp"

namespace treex {
namespace {

constexpr double kNeighbourhood = 8;  // Metres between anchors.
constexpr float kLeastToOwn = 0.25f;  // Of agreement.
constexpr float kBreastHeight = 1.3f;
constexpr std::size_t kBatch = 64;

float margin_for(const Spine& spine, const Competition& competition, const Margins& margins) {
  const float stems = competition[competition.size() - 2];
  const float sureness = competition.back();
  if (spine.tubes.size) return margins.stem_among_stems * stems;
  return margins.crown + margins.crown_among_stems * stems + margins.crown_among_sure_trees * sureness;
}

// The trees that are chosen so far.
class Stand {
 public:
  explicit Stand(const VoteField& field)
      : owners(field.votes.size, 0), field_(field), claims_(field.votes.size, Claim{}) {}

  // A stem that forks above breast height is one tree, and each trace is a candidate with several tops.
  bool holds(const Spine& trace) const {
    const float rise = greater(trace.foot(), trace.of.ground + kBreastHeight);
    const Spine::Section own = trace.at(rise);
    bool is_inside = false;
    for_each_around(trace, [&](const Tree& tree, float) {
      const Spine::Section other = tree.spine.at(rise - trace.rise_to(tree.spine.of.anchor));
      is_inside |= tree.spine.tubes.size && (other.centre - own.centre).length() < greater(own.radius, other.radius);
    });
    return is_inside;
  }

  Competition competition_of(const Spine& spine, const std::vector<Member>& members) const {
    Competition features{};
    float all = 1e-3f, free = 0, gain = 0;
    std::vector<Shared> shared;
    Buffer<float> shares(members.size());
    for (const Member& member : members) prefetch(&claims_[member.row]);
    for (std::size_t i = 0; i < members.size(); ++i) {
      const Member& member = members[i];
      const Claim& claim = claims_[member.row];
      const float weight = member.agreement() * field_.votes[member.row].weight;
      const float odds = member.fit.likelihood / (claim.fit.likelihood + 1e-3f * member.fit.likelihood + 1e-20f);
      shares[i] = member.agreement() * squashed(odds);
      all += weight;
      free += weight * (1 - claim.fit.agreement);
      gain += weight * rough_log(1 + odds);
      if (claim.tree) share_with(claim.tree - 1, weight * claim.fit.agreement, squashed(odds), shared);
    }
    const CrownSums won(spine.of, field_.votes, members, shares.data());
    float* row = won.write(features.data());
    for (const float value : {won.weight() / all, free / all, std::sqrt(free), std::sqrt(gain)}) *row++ = value;
    describe_rival(spine, shared, all, row);
    describe_neighbours(spine, row + kRivalWidth);
    return features;
  }

  void add(const Spine& spine, float logit, const std::vector<Member>& members, Label number) {
    const auto tree = Index(trees_.size());
    trees_.push_back({spine, squashed(logit, 2), 1e-3f});
    for (const Member& member : members) {
      Claim& claim = claims_[member.row];
      trees_[tree].weight += member.fit.agreement * field_.votes[member.row].weight;
      claim.fit.agreement = greater(claim.fit.agreement, member.fit.agreement);
      if (member.fit.likelihood <= claim.fit.likelihood) continue;
      claim.fit.likelihood = member.fit.likelihood;
      claim.tree = tree + 1;
      owners[member.row] = member.fit.agreement > kLeastToOwn ? number : 0;
    }
    const Index square = squares_.add(square_of(spine, 0, 0));
    in_square_.resize(squares_.size());
    in_square_[square].push_back(tree);
  }

  Buffer<Label> owners;

 private:
  struct Tree {
    Spine spine;
    float sureness, weight;
  };
  struct Claim {
    Label tree;
    Vote::Fit fit;
  };
  struct Shared {
    Index tree;
    float weight, taken;
  };

  static std::uint64_t square_of(const Spine& spine, int x, int y) {
    const CellOf cell_of(kNeighbourhood * kTicksPerMetre);
    return cell_key(cell_of(spine.of.anchor.x) + x, cell_of(spine.of.anchor.y) + y);
  }

  // With a nearness that falls to 0 at the edge of the neighbourhood.
  template <class Visit>
  void for_each_around(const Spine& spine, Visit visit) const {
    for (const int x : {-1, 0, 1})
      for (const int y : {-1, 0, 1})
        if (const Index square = squares_.find(square_of(spine, x, y)); square != kNoIndex)
          for (const Index number : in_square_[square]) {
            const double far =
                spine.of.zoom * (plan_of(spine.of.anchor) - plan_of(trees_[number].spine.of.anchor)).length();
            if (far < kNeighbourhood) visit(trees_[number], float(1 - far * far / (kNeighbourhood * kNeighbourhood)));
          }
  }

  static void share_with(Index tree, float weight, float taken, std::vector<Shared>& shared) {
    auto own = std::find_if(shared.begin(), shared.end(), [&](const Shared& other) { return other.tree == tree; });
    if (own == shared.end()) own = shared.insert(own, {tree, 0, 0});
    own->weight += weight;
    own->taken += weight * taken;
  }

  // The trees that it shares cells with, each by the square of what they share, so that the nearest counts most.
  void describe_rival(const Spine& spine, const std::vector<Shared>& shared, float all, float* row) const {
    const Candidate& own = spine.of;
    float total = 1e-3f;
    for (const auto& [number, weight, taken] : shared) {
      const Tree& tree = trees_[number];
      const Candidate& other = tree.spine.of;
      const float level = own.top - own.radius, lift = spine.rise_to(other.anchor), share = weight / all;
      const auto apart = float((spine.at(level).centre - tree.spine.at(level - lift).centre).length());
      const float terms[kRivalWidth] = {share,
                                        std::sqrt(taken / tree.weight),
                                        std::sqrt(tree.weight),
                                        tree.sureness,
                                        rough_log(other.radius / own.radius),
                                        squashed(apart, own.radius + other.radius),
                                        squashed(apart, other.radius / 2),
                                        squashed(lift + other.top - own.top, 2 * own.radius),
                                        tree.spine.stoutness()};
      for (std::size_t i = 0; i < kRivalWidth; ++i) row[i] += share * share * terms[i];
      total += share * share;
    }
    for (std::size_t i = 0; i < kRivalWidth; ++i) row[i] /= total;
  }

  // How near its axis comes to another's, and to a stem's bark, at several levels. And what kind of trees are around.
  void describe_neighbours(const Spine& spine, float* row) const {
    const Candidate& own = spine.of;
    const float levels[kProbedLevels] = {own.ground + kBreastHeight, spine.foot(), spine.foot() / 2, 0,
                                         own.top - own.radius,       own.top};
    float trees = 0, stems = 0, sureness = 0;
    for_each_around(spine, [&](const Tree& tree, float near) {
      trees += near;
      stems += near * (tree.spine.tubes.size > 0);
      sureness += near * tree.sureness;
      for (std::size_t i = 0; i < kProbedLevels; ++i) {
        const float rise = levels[i] - spine.rise_to(tree.spine.of.anchor);
        const Spine::Section its = spine.at(levels[i]), other = tree.spine.at(rise);
        const auto apart = float((its.centre - other.centre).length()) + greater(rise - tree.spine.of.top, 0.f) / 2;
        row[2 * i] = greater(row[2 * i], near * (1 - squashed(apart, own.radius)));
        row[2 * i + 1] = greater(row[2 * i + 1], near * squashed(float(its.radius + other.radius), apart + 1e-3f));
      }
    });
    row += 2 * kProbedLevels;
    for (const float value : {squashed(trees), squashed(stems), stems / (trees + 1), sureness / (trees + 1)})
      *row++ = value;
  }

  const VoteField& field_;
  Buffer<Claim> claims_;
  std::vector<Tree> trees_;
  KeyIndex squares_;
  std::vector<std::vector<Index>> in_square_;
};

// What a candidate is judged on.
struct Crown {
  std::vector<Member> members;
  Plan anchor;
  double reach;  // In plan, from the anchor to its furthest member.

  // Whether it matters to this one that the other is chosen.
  bool heeds(const Crown& other) const {
    return (anchor - other.anchor).length() <= greater(reach + other.reach, kNeighbourhood) + 0.01;
  }
};

}  // namespace

Verdicts select_trees(const VoteField& field, Span<Candidate> candidates, Span<float> least_logits, const Judge& judge,
                      const Margins& margins, Workers& workers) {
  require(least_logits.size == candidates.size, "each candidate needs a least logit");
  Verdicts result{
      Buffer<float>(candidates.size), Buffer<Competition>(candidates.size), Buffer<std::uint8_t>(candidates.size), {}};
  Stand stand(field);
  const auto weigh = [&](std::size_t number, const Crown& crown) {
    const Spine spine(candidates[number], field.traces);
    const bool is_new = !(spine.tubes.size && stand.holds(spine));
    const Competition& competition = result.competition_features[number] =
        is_new ? stand.competition_of(spine, crown.members) : Competition{};
    result.logits[number] = is_new ? judge(number, competition) : -INFINITY;
    result.chosen[number] = result.logits[number] > least_logits[number] + margin_for(spine, competition, margins);
  };
  // Threads judge a batch by the trees before it. Those near a tree that the batch itself adds are judged again.
  std::vector<Crown> crowns(kBatch);
  for (std::size_t first = 0; first < candidates.size; first += kBatch) {
    const std::size_t count = lesser(kBatch, candidates.size - first);
    workers.each(count, 1, [&](std::size_t i) {
      Crown& crown = crowns[i];
      field.agreeing(Spine(candidates[first + i], field.traces), crown.members);
      crown.anchor = plan_of(candidates[first + i].anchor);
      double squared = 0;
      for (const Member& member : crown.members) {
        const Plan out = plan_of(field.votes[member.row].place) - crown.anchor;
        squared = greater(squared, out.x * out.x + out.y * out.y);
      }
      crown.reach = std::sqrt(squared);
      weigh(first + i, crown);
    });
    std::vector<std::size_t> added;
    for (std::size_t i = 0; i < count; ++i) {
      Crown& crown = crowns[i];
      if (std::any_of(added.begin(), added.end(), [&](std::size_t other) { return crown.heeds(crowns[other]); }))
        weigh(first + i, crown);
      if (!result.chosen[first + i]) continue;
      stand.add(Spine(candidates[first + i], field.traces), result.logits[first + i], crown.members,
                Label(first + i + 1));
      added.push_back(i);
    }
  }
  result.owners = std::move(stand.owners);
  return result;
}

}  // namespace treex
