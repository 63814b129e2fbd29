#include "canopy/votes.hpp"

namespace treex {
namespace {

constexpr float kLeastSpread = 0.1f, kLeastTopSpread = 0.3f, kFurthest = 100;  // Metres.

float exponential(float logarithm) { return float(std::exp(double{std::clamp(logarithm, -15.f, 15.f)})); }

// Small outputs are precise, and large ones still reach across a giant.
float metres_of(float output) { return std::clamp(output * (1 + std::abs(output)), -kFurthest, kFurthest); }

}  // namespace

void read_outputs(const float* outputs, Frame frame, Vote& vote) {
  for (int i = 0; i < kVoteOutputs; ++i) require(std::abs(outputs[i]) < 1e30f, "a network's output isn't finite");
  float total = 0;
  for (Guess& guess : vote.guesses) {
    const float x = metres_of(outputs[1]), y = metres_of(outputs[2]) * frame.mirror;
    guess = {exponential(outputs[0]),       x * frame.cos - y * frame.sin,
             x * frame.sin + y * frame.cos, kLeastSpread + exponential(outputs[3]),
             metres_of(outputs[4]),         kLeastTopSpread + exponential(outputs[5])};
    total += guess.share;
    outputs += 6;
  }
  for (Guess& guess : vote.guesses) guess.share /= total;
  const auto less_likely = [](const Guess& a, const Guess& b) { return a.share / a.spread < b.share / b.spread; };
  std::swap(vote.guesses[0], *std::max_element(vote.guesses, vote.guesses + kGuesses, less_likely));
  vote.no_tree = 1 / (1 + exponential(-outputs[0]));
  vote.crown_radius = std::clamp(exponential(outputs[2]), 0.2f, 20.f);
  vote.weight = lesser(vote.fine_cells * exponential(-outputs[1]), 1.f);
}

void check_votes(Span<Vote> votes, Workers& workers) {
  workers.each(votes.size, kPointGrain, [&](std::size_t i) {
    const Vote& vote = votes[i];
    const auto within = [](float value, float low, float high) { return value >= low && value <= high; };
    bool sound = within(vote.height, 0, 1000) && vote.fine_cells > 0 && vote.cells > 0 && within(vote.zoom, 1, 16) &&
                 within(vote.crown_radius, 0.01f, 20) && within(vote.no_tree, 0, 1) && within(vote.weight, 0, 1) &&
                 vote.guesses[0].share > 0;
    for (const double ticks : {vote.place.x, vote.place.y, vote.place.z}) sound &= std::abs(ticks) <= kMaxTicks;
    for (const Guess& guess : vote.guesses) {
      sound &= within(guess.share, 0, 1) && within(guess.spread, 0.01f, 1e7f) && within(guess.top_spread, 0.01f, 1e7f);
      for (const float metres : {guess.x, guess.y, guess.top}) sound &= std::abs(metres) <= 2 * kFurthest;
    }
    require(sound, "a vote is out of range");
  });
}

}  // namespace treex
