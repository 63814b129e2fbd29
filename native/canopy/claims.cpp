#include "canopy/claims.hpp"

#include "base/floats.hpp"

namespace treex {
namespace {

// Metres in plan. A cell looks for the trees' tops this far beyond where its votes may lie.
constexpr float kReachBeyond = 4, kMostReach = 16;
constexpr std::int32_t kClose = 40000;  // Ticks.

// Seeds end at a tree's top. Low ones say nothing of it, and any may be a user's that end far below.
constexpr double kLowestTop = 2.5;
constexpr float kTopDoubt = 0.02f;
constexpr float kCostScale = 1.5f;
constexpr float kTopSlack = 0.3f, kMostOverTop = 3;  // Metres. Between them, each metre over a tree's top costs 1.

constexpr float kNoTreeCost = 1;  // At even odds.
constexpr float kLeastNoTree = 0.1f;

// Cells this sure of their tree help to place its axis.
constexpr float kSureDoubt = 0.2f;
constexpr float kSureCost = 2;

// Within 1e-5, the same on every machine, and without branches.
float logarithm(float value) {
  const auto bits = loaded<std::int32_t>(&value);
  const float fraction = float(bits & 0x7FFFFF) / (1 << 23), ratio = fraction / (fraction + 2), square = ratio * ratio;
  return 0.693147f * float((bits >> 23) - 127) + ratio * (2 + square * (0.66667f + square * (0.4f + square * 0.31f)));
}

// The votes of some cells, a lane for each.
template <int Lanes>
struct Ballots {
  std::int32_t x[Lanes], y[Lanes], z[Lanes];
  float shares[kGuesses][Lanes], to_x[kGuesses][Lanes], to_y[kGuesses][Lanes], tops[kGuesses][Lanes];
  float sharpness[kGuesses][Lanes], top_sharpness[kGuesses][Lanes];
  float per_best[Lanes], per_radius[Lanes], zooms[Lanes];

  void set(int lane, const Vote& vote) {
    x[lane] = vote.place.x;
    y[lane] = vote.place.y;
    z[lane] = vote.place.z;
    for (int i = 0; i < kGuesses; ++i) {
      const Guess& guess = vote.guesses[i];
      shares[i][lane] = guess.share;
      to_x[i][lane] = guess.x;
      to_y[i][lane] = guess.y;
      tops[i][lane] = guess.top;
      sharpness[i][lane] = 1 / guess.spread;
      top_sharpness[i][lane] = 1 / guess.top_spread;
    }
    const Guess& best = vote.guesses[0];
    per_best[lane] = lesser(best.spread * best.spread * best.top_spread / best.share, 1e30f);
    zooms[lane] = vote.zoom;
    per_radius[lane] = 1 / vote.crown_radius;
  }

  // Of a tree with that axis and top. kMaxTicks stands for a top that isn't known.
  void costs(const Axis& axis, std::int32_t top_ticks, float* found) const {
    float east[Lanes], north[Lanes];
    for (int lane = 0; lane < Lanes; ++lane) {
      const Plan offset = axis.at(z[lane]) - plan_of({x[lane], y[lane], 0});
      east[lane] = float(offset.x);
      north[lane] = float(offset.y);
    }
    float top[Lanes], likelihoods[Lanes] = {};
    for (int lane = 0; lane < Lanes; ++lane) top[lane] = float(top_ticks - z[lane]) * float(1 / kTicksPerMetre);
    const float in_space = top_ticks != kMaxTicks, in_plan = in_space ? kTopDoubt : 1;
    for (int i = 0; i < kGuesses; ++i) {
      TREEX_PRAGMA(omp simd)
      for (int lane = 0; lane < Lanes; ++lane) {
        const float dx = east[lane] - to_x[i][lane], dy = north[lane] - to_y[i][lane];
        const float dz = lesser(top[lane] - tops[i][lane], 1e3f);
        const float share = shares[i][lane], sharp = sharpness[i][lane], top_sharp = top_sharpness[i][lane];
        likelihoods[lane] += in_plan * Vote::fit_of(share, dx, dy, 0, sharp, top_sharp).likelihood +
                             in_space * Vote::fit_of(share, dx, dy, dz, sharp, top_sharp).likelihood;
      }
    }
    TREEX_PRAGMA(omp simd)
    for (int lane = 0; lane < Lanes; ++lane) {
      const float misfit = -logarithm(likelihoods[lane] * per_best[lane] + 1e-30f);
      // Where the vote fits two trees alike, the nearer axis wins, unless that tree is too low.
      const float squared = east[lane] * east[lane] + north[lane] * north[lane];
      const float far = logarithm(1 + 2 * squared * per_radius[lane] * per_radius[lane]);
      found[lane] =
          kCostScale * misfit + far + lesser(greater(-top[lane] * zooms[lane] - kTopSlack, 0.f), kMostOverTop);
    }
  }
};

float cost_of_no_tree(const Vote& vote) {
  return kNoTreeCost + logarithm((1.001f - vote.no_tree) / (vote.no_tree + 0.001f));
}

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
    if (top.height * top.zoom > kLowestTop) tops_[tree] = top.place.z;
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

// For up to kLanes cells. `labels` names the trees of the `tops`.
TREEX_SIMD void Claims::find_best(std::size_t begin, std::size_t end, const PointTree& tops, Span<Label> labels,
                                  std::vector<NearLeaf>& scratch) {
  Ballots<kLanes> ballots;
  float reaches[kLanes], firsts[kLanes], seconds[kLanes], furthest = 0;
  Label trees[kLanes] = {};
  Box box{votes_[begin].place, votes_[begin].place};
  for (int lane = 0; lane < kLanes; ++lane) {
    const Vote& vote = votes_[lesser(begin + lane, end - 1)];
    const Guess& guess = vote.guesses[0];
    const float metres = std::sqrt(guess.x * guess.x + guess.y * guess.y) + 3 * guess.spread + kReachBeyond / vote.zoom;
    const float ticks = lesser(metres, kMostReach) * float(kTicksPerMetre);
    ballots.set(lane, vote);
    box.include({vote.place, vote.place});
    furthest = greater(furthest, reaches[lane] = ticks * ticks);
    firsts[lane] = vote.no_tree > kLeastNoTree ? cost_of_no_tree(vote) : kHopeless;
    seconds[lane] = kHopeless;
  }
  tops.find_leaves(box, furthest, scratch);
  for (const NearLeaf& near : scratch)
    for (int number = 0; number < tops.size_of(near.leaf); ++number) {
      const Point top = tops.leaf(near.leaf)[number];
      std::int32_t in_reach[kLanes], any = 0;
      REDUCE_LANES(lane, | : any) {
        const auto x = float(ballots.x[lane] - top.x), y = float(ballots.y[lane] - top.y);
        any |= in_reach[lane] = x * x + y * y <= reaches[lane];
      }
      if (!any) continue;
      const Label tree = labels[tops.leaf(near.leaf).row[number]];
      float costs[kLanes];
      ballots.costs(axis(tree), tops_[tree - 1], costs);
      FOR_LANES(lane) {
        const float cost = in_reach[lane] ? costs[lane] : kFar;
        seconds[lane] = lesser(seconds[lane], greater(cost, firsts[lane]));
        trees[lane] = (cost < firsts[lane]) | ((cost == firsts[lane]) & (tree < trees[lane])) ? tree : trees[lane];
        firsts[lane] = lesser(firsts[lane], cost);
      }
    }
  for (std::size_t lane = 0; lane < end - begin; ++lane)
    best_[begin + lane] = {trees[lane], firsts[lane], float(1 / (1 + std::exp(double{seconds[lane]} - firsts[lane])))};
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
  // Cells come column by column. Those of a run that lie close together share one search for the trees.
  workers.ranges(votes_.size, 1024, [&](std::size_t begin, std::size_t end, int) {
    std::vector<NearLeaf> scratch;
    const auto are_close = [](Point a, Point b) { return greater(std::abs(a.x - b.x), std::abs(a.y - b.y)) < kClose; };
    for (std::size_t from = begin, to = begin; from < end; from = to) {
      while (to < lesser(from + kLanes, end) && are_close(votes_[from].place, votes_[to].place)) ++to;
      find_best(from, to, index, labels, scratch);
    }
  });
}

float Claims::cost(const Vote& vote, Label tree) const {
  if (!tree) return cost_of_no_tree(vote);
  if (axis(tree).empty()) return 0;
  Ballots<1> ballot;
  ballot.set(0, vote);
  float found;
  ballot.costs(axis(tree), tops_[tree - 1], &found);
  return found;
}

}  // namespace treex
