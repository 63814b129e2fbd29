#include "stems/auto/selection.hpp"

namespace treex {
namespace {

constexpr double kNeighbourhood = 8;  // Metres between anchors.
constexpr float kLeastToOwn = 0.25f;  // Of agreement.
constexpr float kBreastHeight = 1.3f;
constexpr std::size_t kBatch = 256;

// Among trees that are sure.
constexpr float kLeastConfidence = 0.4f;
// Where the stems show, a sharp trace is likelier one of them, and a false crown robs a tree that is otherwise right.
// As logarithms of odds.
constexpr float kStemAmongStems = 1.8f, kCrownAmongStems = -1.2f;
constexpr double kSharp = 0.025;  // Metres of noise.

class Stand {
 public:
  explicit Stand(const VoteField& field)
      : owners(field.votes.size, 0), field_(field), claims_(field.votes.size, Claim{}) {}

  // A stem that forks above breast height is one tree, and the tracer finds most stems several times.
  bool holds(const Spine& trace) const {
    const float rise = greater(trace.foot(), trace.of.ground + kBreastHeight);
    const Spine::Section own = trace.at(rise);
    bool is_inside = false;
    for_each_around(trace, [&](const Tree& tree) {
      const Spine::Section other = tree.spine.at(rise - trace.rise_to(tree.spine.of.anchor));
      is_inside |= tree.is_stem && (other.centre - own.centre).length() < greater(own.radius, other.radius);
    });
    return is_inside;
  }

  Rivalry rivalry_of(const Spine& spine, const std::vector<Member>& members) {
    Rivalry features{};
    CrownSums won;
    float all = 1e-3f, free = 0, gain = 0;
    shared_.clear();
    for (const Member& member : members) {
      const Vote& vote = field_.votes[member.row];
      const Claim& claim = claims_[member.row];
      const float agreement = member.fit.agreement - kLeastAgreement, weight = agreement * vote.weight;
      const float odds = member.fit.likelihood / (claim.fit.likelihood + 1e-3f * member.fit.likelihood + 1e-20f);
      won.add(spine.of, member, vote, agreement * odds / (1 + odds));
      all += weight;
      free += weight * (1 - claim.fit.agreement);
      gain += weight * rough_log(1 + odds);
      if (claim.tree) share_with(claim.tree - 1, weight * claim.fit.agreement, odds / (1 + odds));
    }
    float* row = won.write(features.data());
    for (const float value :
         {won.weight() / all, free / all, rough_log(free + 0.01f), gain / all / 3, rough_log(gain + 0.02f)})
      *row++ = value;
    describe_neighbours(spine, describe_rival(spine, all, row));
    return features;
  }

  // F1 is highest if those count whose chance is over half of it (Lipton et al. 2014). The trees around tell how high
  // it is here, so a canopy in which nothing is sure is split on weaker evidence.
  float least_logit(const Spine& spine, bool is_stem) const {
    float trees = 0.1f, stems = 0, confidences = trees;
    for_each_around(spine, [&](const Tree& tree) {
      const float near = nearness(spine, tree);
      trees += near;
      stems += near * tree.is_stem;
      confidences += near * tree.confidence;
    });
    const float least = kLeastConfidence * confidences / trees;
    const float among_stems = (stems / trees) * (stems / trees);
    double noise = 0;
    for (const TracedTube& piece : spine.tubes) noise += piece.tube.noise / double(spine.tubes.size);
    return is_stem ? -kStemAmongStems * among_stems * (noise < kSharp)
                   : rough_log(least / (1 - least)) - kCrownAmongStems * among_stems;
  }

  void add(const Spine& spine, bool is_stem, float confidence, const std::vector<Member>& members, Label number) {
    const auto tree = Index(trees_.size());
    trees_.push_back({spine, is_stem, confidence, 0});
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
    bool is_stem;
    float confidence, weight;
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

  static float nearness(const Spine& spine, const Tree& tree) {
    return float(
        greater(1 - (plan_of(spine.of.anchor) - plan_of(tree.spine.of.anchor)).length() / kNeighbourhood, 0.0));
  }

  template <class Visit>
  void for_each_around(const Spine& spine, Visit visit) const {
    for (int around = 0; around < 9; ++around)
      if (const Index square = squares_.find(square_of(spine, around / 3 - 1, around % 3 - 1)); square != kNoIndex)
        for (const Index number : in_square_[square]) visit(trees_[number]);
  }

  void share_with(Index tree, float weight, float taken) {
    auto own = std::find_if(shared_.begin(), shared_.end(), [&](const Shared& other) { return other.tree == tree; });
    if (own == shared_.end()) own = shared_.insert(own, {tree, 0, 0});
    own->weight += weight;
    own->taken += weight * taken;
  }

  // The trees that it shares cells with, each by the square of what they share, so that the nearest counts most.
  float* describe_rival(const Spine& spine, float all, float* row) const {
    constexpr int kTerms = 9;
    const Candidate& own = spine.of;
    float total = 1e-3f;
    for (const Shared& shared : shared_) {
      const Tree& tree = trees_[shared.tree];
      const Candidate& other = tree.spine.of;
      const float level = own.top - own.radius, lift = spine.rise_to(other.anchor), share = shared.weight / all;
      const auto apart = float((spine.at(level).centre - tree.spine.at(level - lift).centre).length());
      const float terms[kTerms] = {share,
                                   squashed(shared.taken / tree.weight, 0.3f),
                                   rough_log(tree.weight),
                                   rough_log(other.radius / own.radius),
                                   squashed(apart, own.radius + other.radius),
                                   squashed(apart, other.radius / 2),
                                   squashed(lift + other.top - own.top, 2 * own.radius),
                                   float(tree.is_stem),
                                   float(tree.is_stem) * squashed(lift - level, 4)};
      for (int i = 0; i < kTerms; ++i) row[i] += share * share * terms[i];
      total += share * share;
    }
    for (int i = 0; i < kTerms; ++i) row[i] /= total;
    return row + kTerms;
  }

  // How near its axis comes to another's, and to a stem's bark, at several levels. And whether stems show around it.
  void describe_neighbours(const Spine& spine, float* row) const {
    const Candidate& own = spine.of;
    const float foot = spine.foot();
    const float levels[kProbedLevels] = {
        own.ground + 0.3f, own.ground + 1.3f, own.ground + 2.5f, foot, foot / 2, 0, own.top - own.radius, own.top};
    Spine::Section sections[kProbedLevels];
    for (std::size_t i = 0; i < kProbedLevels; ++i) sections[i] = spine.at(levels[i]);
    float *to_axes = row, *to_bark = row + kProbedLevels, *rest = row + 2 * kProbedLevels, trees = 0, stems = 0;
    for_each_around(spine, [&](const Tree& tree) {
      const float near = nearness(spine, tree);
      if (near <= 0) return;
      trees += near;
      stems += near * tree.is_stem;
      const float lift = spine.rise_to(tree.spine.of.anchor), fade = lesser(4 * near, 1.f);
      for (std::size_t i = 0; i < kProbedLevels; ++i) {
        const float rise = levels[i] - lift, over = greater(rise - tree.spine.of.top, 0.f);
        const auto [centre, radius] = tree.spine.at(rise);
        const auto apart = float((centre - sections[i].centre).length()) + over / 2;
        to_axes[i] = greater(to_axes[i], fade * (1 - squashed(apart, own.radius)));
        if (!tree.is_stem) continue;
        // Twins may touch, but neither's axis lies inside the other.
        const float closeness = fade * (1 - squashed(apart, float(radius + sections[i].radius) + 0.05f));
        if (i == 3 && closeness > to_bark[i]) rest[0] = closeness * squashed(float(sections[i].radius / radius));
        to_bark[i] = greater(to_bark[i], closeness);
      }
    });
    rest[1] = squashed(trees);
    rest[2] = squashed(stems);
    rest[3] = stems / (trees + 0.2f);
  }

  const VoteField& field_;
  Buffer<Claim> claims_;
  std::vector<Tree> trees_;
  KeyIndex squares_;
  std::vector<std::vector<Index>> in_square_;
  std::vector<Shared> shared_;
};

}  // namespace

Selection select_trees(const VoteField& field, Span<Candidate> candidates, Span<bool> are_stems, Span<float> favours,
                       const Judge& judge, Workers& workers) {
  require(are_stems.size == candidates.size && favours.size == candidates.size,
          "each candidate needs a kind and a favour");
  Buffer<std::uint8_t> chosen(candidates.size, 0);
  Stand stand(field);
  std::vector<std::vector<Member>> members(kBatch);
  PerWorker<std::vector<Member>> near(workers);
  for (std::size_t first = 0; first < candidates.size; first += kBatch) {
    const std::size_t count = lesser(kBatch, candidates.size - first);
    workers.ranges(count, 1, [&](std::size_t i, std::size_t, int worker) {
      field.members_of(Spine(candidates[first + i], field.traces), near[worker]);
      members[i].clear();
      for (const Member& member : near[worker])
        if (member.fit.agreement > kLeastAgreement) members[i].push_back(member);
    });
    for (std::size_t i = 0; i < count; ++i) {
      const std::size_t number = first + i;
      const Spine spine(candidates[number], field.traces);
      if (are_stems[number] && stand.holds(spine)) continue;
      const float logit = judge(number, stand.rivalry_of(spine, members[i]));
      chosen[number] = logit + favours[number] > stand.least_logit(spine, are_stems[number]);
      const auto confidence = float(1 / (1 + std::exp(-double{std::clamp(logit, -15.f, 15.f)})));
      if (chosen[number]) stand.add(spine, are_stems[number], confidence, members[i], Label(number + 1));
    }
  }
  return {std::move(chosen), std::move(stand.owners)};
}

}  // namespace treex
