// Describes what lies around a place, in rings and levels and as the shape of the canopy's surface, by numbers that
// don't change when the scan is turned.
#pragma once

#include "base/grouping.hpp"
#include "base/simd.hpp"
#include "canopy/canopy_surface.hpp"

namespace treex {

// For each ring of each level: how much it holds, and its first and second harmonics round the place.
constexpr std::size_t kTerms = 5;

// Turns an offset in plan into the frame of the description: rotate by the inverse of (cos, sin), then multiply y.
struct Frame {
  float cos, sin, mirror;
};

// A place under the canopy's surface.
struct Outlook {
  float depth;    // Metres under the surface,
  float shelter;  // and under its highest part nearby.
  float scanned;  // The share of the ground nearby that the scan covers.
};

class Surroundings {
 public:
  // The surface lies on the `points`, the ground's included.
  Surroundings(Span<Point> points, Workers& workers) : surface_(points, workers) {}

  // `rings` and `levels` are ascending edges in metres, from the place. A weight is at most 1024.
  void add_scale(Span<Point> points, Span<Index> weights, Span<double> rings, Span<double> levels, Workers& workers);

  // The terms of all bins, the surface's samples, and the place's depth and height.
  std::size_t width() const;

  // Takes the rows of some places, then a description, a frame and an outlook for each.
  using Reader =
      std::function<void(Span<Index> rows, const float* terms, const Frame* frames, const Outlook* outlooks)>;
  // Calls `read` from several threads, while what it gets is still in the cache.
  void describe(Span<Point> places, Span<double> heights, const Reader& read, Workers& workers) const;

  struct Source {
    Point point;
    float weight;
  };

  // The points lie in columns, which are as wide as those in which places share what is near.
  struct Scale {
    std::int32_t side, reach;
    KeyIndex columns;
    std::vector<std::int64_t> starts;
    Buffer<Source> sources;
    std::vector<float> squared_rings;  // Ticks, as is the next.
    std::vector<std::int32_t> levels;
    std::size_t first_bin;
  };

 private:
  CanopySurface surface_;
  std::vector<Scale> scales_;
  std::size_t bins_ = 0;
};

}  // namespace treex
