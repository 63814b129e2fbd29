#include "canopy/claims.hpp"

namespace treex {
namespace {

// Metres in plan. A cell looks for the trees' tops this far beyond where its votes may lie.
constexpr double kReachBeyond = 4, kMostReach = 16;

// Seeds end at a tree's top. Low ones say nothing of it, and any may be a user's that end far below.
constexpr double kLowestTop = 2.5;
constexpr float kTopDoubt = 0.02f;
constexpr float kCostScale = 1.5f;
constexpr float kTopSlack = 0.3f, kMostOverTop = 3;  // Metres. Between them, each metre over a tree's top costs 1.

constexpr double kNoTreeCost = 1;  // At even odds.
constexpr float kLeastNoTree = 0.1f;

// Cells this sure of their tree help to place its axis.
constexpr float kSureDoubt = 0.2f;
constexpr float kSureCost = 2;

}  // namespace

Claims::Claims(Span<Vote> votes, Span<Index> cells, Span<Label> seeds, std::size_t trees, Workers& workers)
    : votes_(votes),
      axes_(trees),
      tops_(trees, kMaxTicks),
      top_heights_(trees),
      seed_counts_(votes.size),
      best_(votes.size) {
  CellsByTree voters = seeded_cells(cells, seeds);
  for (std::size_t tree = 0; tree < trees; ++tree) {
    if (voters[tree].empty()) continue;
    const auto lower = [&](Index a, Index b) { return votes[a].place.z < votes[b].place.z; };
    const Vote& top = votes[*std::max_element(voters[tree].begin(), voters[tree].end(), lower)];
    top_heights_[tree] = top.height;
    if (top.height > kLowestTop) tops_[tree] = top.place.z;
  }
  count_votes(voters, workers);
  for (Index cell = 0; cell < votes.size; ++cell)
    if (const Claim& claim = best_[cell];
        claim.tree && !seed_counts_[cell] && claim.doubt < kSureDoubt && claim.cost < kSureCost)
      voters[claim.tree - 1].push_back(cell);
  count_votes(voters, workers);
}

Claims::CellsByTree Claims::seeded_cells(Span<Index> cells, Span<Label> seeds) {
  require(cells.size == seeds.size, "each point needs a cell");
  CellsByTree seeded(axes_.size());
  for (std::size_t row = 0; row < seeds.size; ++row) {
    require(cells[row] <= votes_.size, "a point names a cell that doesn't exist");
    if (!seeds[row] || !cells[row]) continue;
    const Index cell = cells[row] - 1;
    seed_counts_[cell] = std::uint8_t(lesser(seed_counts_[cell] + 1, 2));
    if (auto& own = seeded[seeds[row] - 1]; own.empty() || own.back() != cell) own.push_back(cell);
  }
  for (auto& own : seeded) {
    std::sort(own.begin(), own.end());
    own.erase(std::unique(own.begin(), own.end()), own.end());
  }
  return seeded;
}

// Places each tree's axis by its voters, and finds each cell's best tree.
void Claims::count_votes(const CellsByTree& voters, Workers& workers) {
  workers.each(voters.size(), 16, [&](std::size_t tree) {
    if (!voters[tree].empty()) axes_[tree] = Axis(votes_, voters[tree]);
  });
  std::vector<Point> tops;
  std::vector<Label> labels;
  for (Label tree = 1; tree <= axes_.size(); ++tree) {
    if (axis(tree).empty()) continue;
    const Plan at = axis(tree).at(axis(tree).top());
    tops.push_back({std::int32_t(at.x * kTicksPerMetre), std::int32_t(at.y * kTicksPerMetre), 0});
    labels.push_back(tree);
  }
  const PointTree index(tops, 0, workers);
  workers.ranges(votes_.size, 512, [&](std::size_t begin, std::size_t end, int) {
    std::vector<NearLeaf> scratch;
    for (std::size_t cell = begin; cell < end; ++cell) {
      const Vote& vote = votes_[cell];
      std::pair<float, Label> first{vote.no_tree > kLeastNoTree ? cost(vote, 0) : kHopeless, 0};
      float second = kHopeless;
      const Guess& guess = vote.guesses[0];
      const double reach = lesser(Plan{guess.x, guess.y}.length() + 3 * guess.spread + kReachBeyond, kMostReach);
      index.for_each_within(vote.place, squared_ticks(reach), scratch, [&](Point, Index row) {
        const std::pair offer{cost(vote, labels[row]), labels[row]};
        second = lesser(second, greater(offer.first, first.first));
        first = std::min(first, offer);
      });
      best_[cell] = {first.second, first.first, float(1 / (1 + std::exp(double{second} - first.first)))};
    }
  });
}

float Claims::cost(const Vote& vote, Label tree) const {
  if (!tree) return float(kNoTreeCost + std::log((1.001 - lesser(vote.no_tree, 1.f)) / (vote.no_tree + 0.001)));
  if (axis(tree).empty()) return 0;
  const Plan offset = axis(tree).at(vote.place.z) - plan_of(vote.place);
  const auto x = float(offset.x), y = float(offset.y),
             top = float((double(tops_[tree - 1]) - vote.place.z) / kTicksPerMetre);
  float likelihood = vote.fit(x, y, 0, 0).likelihood;
  if (tops_[tree - 1] != kMaxTicks) likelihood = kTopDoubt * likelihood + vote.fit(x, y, top).likelihood;
  const Guess& best = vote.guesses[0];
  const double misfit =
      -std::log(double{likelihood} * best.spread * best.spread * best.top_spread / best.share + 1e-30);
  // Where the vote fits two trees alike, the nearer axis wins, unless that tree is too low.
  const double far = std::log(1 + 2 * (x * x + y * y) / double{vote.crown_radius * vote.crown_radius});
  return kCostScale * float(misfit) + float(far) + lesser(greater(-top - kTopSlack, 0.f), kMostOverTop);
}

}  // namespace treex
