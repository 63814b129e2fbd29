// Describes what lies around a place, in rings and levels and as the shape of the canopy's surface, by numbers that
// don't change when the scan is turned.
#pragma once

#include "canopy/canopy_surface.hpp"
#include "canopy/rings.hpp"

namespace treex {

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
  // The surface lies on the `points`, the ground's included, but not on the rows that are `strays`.
  Surroundings(Span<Point> points, Span<Index> strays, Workers& workers) : surface_(points, strays, workers) {}

  void add_scale(Scale scale) {
    bins_ += scale.bins();
    scales_.push_back(std::move(scale));
  }

  // The terms of all bins, the surface's samples, and the place's depth and height.
  std::size_t width() const;

  // Takes the rows of some places, then a description, a frame and an outlook for each.
  using Reader =
      std::function<void(Span<Index> rows, const float* terms, const Frame* frames, const Outlook* outlooks)>;
  // Calls `read` from several threads, while what it gets is still in the cache.
  void describe(Span<Point> places, Span<double> heights, const Reader& read, Workers& workers) const;

 private:
  CanopySurface surface_;
  std::vector<Scale> scales_;
  std::size_t bins_ = 0;
};

}  // namespace treex
