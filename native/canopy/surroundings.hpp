// Describes what lies around a place, in rings and levels, as numbers that don't change when the scan is turned.
#pragma once

#include <array>

#include "spatial/point_tree.hpp"

namespace treex {

// For each ring of each level: how much it holds, and its first and second harmonics round the place.
constexpr std::size_t kTerms = 5;

// Turns an offset in plan into the frame of the description: rotate by the inverse of (cos, sin), then multiply y.
struct Frame {
  float cos, sin, mirror;
};

class Surroundings {
 public:
  // `rings` and `levels` are ascending edges in metres, from the place. A weight is at most 1024.
  void add_scale(Span<Point> points, Span<Index> weights, Span<double> rings, Span<double> levels, Workers& workers);

  std::size_t width() const { return bins_ * kTerms; }

  struct Descriptions {
    Buffer<float> terms;  // A row of width() for each place.
    Buffer<Frame> frames;
  };
  Descriptions describe(Span<Point> places, Workers& workers) const;

  struct Scale {
    PointTree tree;
    std::vector<std::array<float, kLanes>> weights;  // By leaf; 0 in unused lanes.
    std::vector<float> squared_rings, levels;        // Ticks.
    std::size_t first_bin;
  };

 private:
  std::vector<Scale> scales_;
  std::size_t bins_ = 0;
};

}  // namespace treex
