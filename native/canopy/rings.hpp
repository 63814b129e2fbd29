// What lies in rings and levels round a place, as sums of integers. The order of the points, which differs from tile
// to tile, can't change those.
#pragma once

#include "base/floats.hpp"
#include "base/grouping.hpp"

namespace treex {

// For each ring of each level: how much it holds, and its first and second harmonics round the place.
constexpr std::size_t kTerms = 5;
constexpr float kTermUnit = 64;
// Places are described square by square. Ticks.
constexpr std::int32_t kSquareSide = 32000;

// Weighted points, and the rings and levels in which they are counted.
class Scale {
 public:
  // `rings` and `levels` are ascending edges in metres, from the place. A weight is at most 1024.
  // With a `column` that isn't 0, the places in a well-filled column of that width share one count: the rings lie round
  // their mean, and the levels move to the nearest quarter of the width.
  Scale(Span<Point> points, Span<Index> weights, Span<double> rings, Span<double> levels, double column,
        Workers& workers);

  std::size_t rings() const { return squared_rings_.size() - 1; }
  std::size_t bins() const { return rings() * (levels_.size() - 1); }

 private:
  friend class RingCounter;
  struct Source {
    Point point;
    float weight;
  };

  std::vector<float> squared_rings_;  // Ticks, as are the next three.
  std::vector<std::int32_t> levels_;
  std::int32_t reach_, column_;
  KeyIndex squares_;
  std::vector<std::int64_t> starts_;
  Buffer<Source> sources_;
};

// One for each thread.
class RingCounter {
 public:
  // The places lie in one square, and those of a column should follow each other from the bottom up.
  // A place's sums go to `sums[(place * kTerms + term) * stride + bin]`.
  void count(const Scale& scale, Span<Point> places, std::int32_t* sums, std::size_t stride);

 private:
  // Unsigned, so that a sum beyond any real scan wraps round instead of being undefined.
  struct alignas(32) Bin {
    std::uint32_t term[kFloats];
  };

  void gather(const Scale& scale, Span<Point> places);
  template <class LayerOf>
  void add_up(const Scale& scale, Point axis, std::int32_t from, std::int32_t to, LayerOf layer_of);
  void count_round_a_place(const Scale& scale, Point place, std::int32_t* sums, std::size_t stride);
  void count_round_a_column(const Scale& scale, Span<Point> places, std::int32_t* sums, std::size_t stride);
  std::size_t slab_of(std::int32_t z) const { return std::uint32_t(std::clamp(z, bottom_, top_) - bottom_) >> shift_; }

  // The points near the square, sorted into slabs, so that those between two levels are one run.
  std::int32_t bottom_ = 0, top_ = 0;
  int shift_ = 0;
  Buffer<Scale::Source> found_;
  std::vector<Index> slab_starts_;
  Buffer<std::int32_t> x_, y_, z_;
  Buffer<float> weights_;
  Buffer<Bin> bins_;  // Layer by layer, and within that ring by ring.
};

}  // namespace treex
