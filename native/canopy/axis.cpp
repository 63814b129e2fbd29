#include "canopy/axis.hpp"

namespace treex {
namespace {

constexpr double kFading = 0.6;  // A vote counts this much at the next node.
constexpr double kStray = 0.5;   // Metres. In the second fit, a vote this far off counts half.

struct Sum {
  double x = 0, y = 0, weight = 0;
  void add(const Sum& other, double share) {
    x += share * other.x;
    y += share * other.y;
    weight += share * other.weight;
  }
};

}  // namespace

Axis::Axis(Span<Vote> votes, Span<Index> rows) : bottom_(kMaxTicks), top_(-kMaxTicks) {
  for (const Index row : rows) {
    bottom_ = lesser(bottom_, votes[row].place.z);
    top_ = greater(top_, votes[row].place.z);
  }
  fit(votes, rows);
  if (rows.size > 2) fit(votes, rows);
}

void Axis::fit(Span<Vote> votes, Span<Index> rows) {
  std::vector<Sum> own((top_ - bottom_) / kStep + 2);
  for (const Index row : rows) {
    const Vote& vote = votes[row];
    const Plan target = vote.target();
    const double stray = empty() ? 0 : (target - at(vote.place.z)).length() * vote.zoom / kStray;
    const double weight = vote.guesses[0].share / vote.guesses[0].spread / (1 + stray * stray);
    own[(vote.place.z - bottom_ + kStep / 2) / kStep].add({target.x, target.y, 1}, weight);
  }
  const auto faded = [](const Sum& sum) { return sum.weight > 1e-100 ? kFading : 1; };
  std::vector<Sum> sums = own;
  for (std::size_t i = 1; i < sums.size(); ++i) sums[i].add(sums[i - 1], faded(sums[i - 1]));
  nodes_.resize(sums.size());
  Sum above;
  for (std::size_t i = sums.size(); i-- > 0;) {
    sums[i].add(above, kFading);
    nodes_[i] = {sums[i].x / sums[i].weight, sums[i].y / sums[i].weight};
    own[i].add(above, faded(above));
    above = own[i];
  }
}

Buffer<std::array<float, 2>> fit_to_axes(Span<Vote> votes, Groups<Index> trees, Workers& workers) {
  Buffer<std::array<float, 2>> fits(trees.items.size, {0, 0});
  workers.each(trees.size(), 16, [&](std::size_t tree) {
    require(trees[tree].size > 0, "a tree has no cell");
    for (const Index row : trees[tree]) require(row < votes.size, "a tree names a cell that doesn't exist");
    const Axis axis(votes, trees[tree]);
    for (auto at = trees.starts[tree]; at < trees.starts[tree + 1]; ++at) {
      const Vote& vote = votes[trees.items[at]];
      const Plan offset = axis.at(vote.place.z) - plan_of(vote.place);
      fits[at] = {float(offset.length()), 0};
      for (const Guess& guess : vote.guesses)
        fits[at][1] +=
            Vote::fit_of(guess.share, float(offset.x) - guess.x, float(offset.y) - guess.y, 0, 1 / guess.spread, 0)
                .agreement;
    }
  });
  return fits;
}

}  // namespace treex
