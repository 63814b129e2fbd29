// A cell's say on its tree: where the axis runs at the cell's own level, and where the top is.
#pragma once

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

inline Plan plan_of(Point p) { return Plan{double(p.x), double(p.y)} * (1 / kTicksPerMetre); }

// One part of a mixture of Student's distributions. Metres from the cell.
struct Guess {
  float share, x, y, spread, top, top_spread;
};

constexpr int kGuesses = 3;
// Of the network: six for each guess, then no tree, the tree's size and its radius. training/votes.py has the loss.
constexpr int kVoteOutputs = 6 * kGuesses + 3;

struct Vote {
  Point place;
  float height;      // Above the ground.
  float fine_cells;  // How many of the smallest cells it is cast for,
  float cells;       // and how many coarse ones. That is 1 unless it is a proxy's.
  float zoom;        // How many times smaller than usual it is. A length that suits usual cells is divided by this.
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
  // For a guess that misses by so many metres. A sharpness is the inverse of a spread.
  static Fit fit_of(float share, float x, float y, float top, float sharpness, float top_sharpness) {
    const float precision = sharpness * sharpness, dz = top * top_sharpness;
    const float squared = (x * x + y * y) * precision + dz * dz, root = 4 / (4 + squared);
    return {share * (kAllowed * kAllowed) / (kAllowed * kAllowed + squared * squared),
            share * precision * top_sharpness * (root * root) * (root * root)};
  }

  static constexpr float kAllowed = 12;  // The squared miss, in spreads, at which a guess half agrees.
};

// Reads the network's outputs for a cell. The vote has its `fine_cells` already.
void read_outputs(const float* outputs, Frame frame, Vote& vote);

// Throws unless the votes could have been cast.
void check_votes(Span<Vote> votes, Workers& workers);

}  // namespace treex
