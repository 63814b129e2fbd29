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

 private:
  friend class Describer;

  CanopySurface surface_;
  std::vector<Scale> scales_;
  std::size_t bins_ = 0;
};

// What the network reads of some places, and how its answers are turned back.
struct Descriptions {
  Buffer<float> terms;  // A row for each place.
  Buffer<Frame> frames;
  Buffer<Outlook> outlooks;
};

// Describes places square by square, as those of one square see much the same. Each thread needs its own.
class Describer {
 public:
  // `rows` names all the places of one square.
  void enter(const Surroundings& around, Span<Point> places, Span<double> heights, Span<Index> rows);

  // The square's rows, column by column. A place's number is its position here.
  Span<Index> rows() const { return rows_; }
  // The result holds until the next call.
  const Descriptions& describe(Span<Index> numbers);

 private:
  const Surroundings* around_ = nullptr;
  Span<double> heights_;
  std::vector<Index> rows_;
  std::vector<Point> places_;
  CanopySurface::Window window_;
  std::vector<RingCounter> counters_;  // One for each scale.
  Buffer<std::int32_t> sums_;
  Buffer<float> by_term_;
  Descriptions descriptions_;
};

// The terms and the frames of all places, for training.
Descriptions describe_places(const Surroundings& around, Span<Point> places, Span<double> heights, Workers& workers);

}  // namespace treex
