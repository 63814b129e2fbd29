// A cell's say on its tree: where the axis runs at the cell's own level, and where the top is.
#pragma once

#include "canopy/layer.hpp"
#include "canopy/surroundings.hpp"
#include "spatial/point_tree.hpp"

namespace treex {

// A place or an offset in plan, in metres.
struct Plan {
  double x, y;
  Plan operator+(Plan other) const { return {x + other.x, y + other.y}; }
  Plan operator-(Plan other) const { return {x - other.x, y - other.y}; }
  Plan operator*(double factor) const { return {x * factor, y * factor}; }
  double length() const { return std::sqrt(x * x + y * y); }
};

inline Plan plan_of(Point p) { return {p.x / kTicksPerMetre, p.y / kTicksPerMetre}; }

// One part of a mixture of Student's distributions. Metres from the cell.
struct Guess {
  float share, x, y, spread, top, top_spread;
};

constexpr int kGuesses = 3;
// Of the network: six for each guess, then no tree, the tree's size and its radius. training/votes.py has the loss.
constexpr int kVoteOutputs = 6 * kGuesses + 3;

struct Vote {
  Point place;
  float height, fine_cells;  // Above the ground, and how many of the smallest cells it holds.
  Outlook outlook;
  float no_tree;            // A probability.
  float crown_radius;       // Of its tree.
  float weight;             // The share of a tree that it is, so that a whole tree weighs about 1.
  Guess guesses[kGuesses];  // The likeliest first.

  Plan target() const { return plan_of(place) + Plan{guesses[0].x, guesses[0].y}; }

  struct Fit {
    float agreement;   // The share of the vote that allows for that tree, from 0 to 1.
    float likelihood;  // Its density there, for choosing between trees.
  };
  // For a tree whose axis and top lie so far off. A `top_weight` of 0 leaves the top out.
  Fit fit(float x, float y, float top, float top_weight = 1) const {
    Fit fit{0, 0};
    for (const Guess& guess : guesses) {
      const Fit own = fit_of(guess, x, y, top, top_weight);
      fit = {fit.agreement + own.agreement, fit.likelihood + own.likelihood};
    }
    return fit;
  }

  static Fit fit_of(const Guess& guess, float x, float y, float top, float top_weight) {
    const float dx = x - guess.x, dy = y - guess.y, dz = (top - guess.top) / guess.top_spread;
    const float precision = 1 / (guess.spread * guess.spread);
    const float squared = (dx * dx + dy * dy) * precision + dz * dz * top_weight, root = 4 / (4 + squared);
    return {guess.share / (1 + squared * squared / (kAllowed * kAllowed)),
            guess.share * precision / guess.top_spread * (root * root) * (root * root)};
  }

  static constexpr float kAllowed = 12;  // The squared miss, in spreads, at which a guess half agrees.
};

// The votes that a network gives for each place's description.
Buffer<Vote> predict_votes(const Surroundings& around, Span<Point> places, Span<double> heights, Span<Index> fine_cells,
                           const std::vector<Layer>& network, Workers& workers);

// Throws unless the votes could have been cast.
void check_votes(Span<Vote> votes, Workers& workers);

}  // namespace treex
