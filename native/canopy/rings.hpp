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

  // A column is counted in thin layers. Returns the one that begins nearest to this z.
  std::int32_t layer_near(std::int32_t z) const { return layer_of_(z + layer_ / 2); }

  std::vector<float> squared_rings_;  // Ticks, as are the next four.
  std::vector<std::int32_t> levels_;
  std::int32_t reach_, column_, layer_;
  CellOf layer_of_;
  KeyIndex squares_;
  std::vector<std::int64_t> starts_;
  Buffer<Source> sources_;
};

// Counts one scale round the places of one square after another. Each thread needs its own.
class RingCounter {
 public:
  // The places lie in one square, and those of a column follow each other. They must outlive the counts.
  void enter(const Scale& scale, Span<Point> places);
  // The sums of the place of that number go to `sums[term * stride + bin]`.
  void count(Index place, std::int32_t* sums, std::size_t stride);

 private:
  // Unsigned, so that a sum beyond any real scan wraps round instead of being undefined.
  struct alignas(32) Bin {
    std::uint32_t term[kFloats];
  };
  // Places that share one count. That is made when the first of them needs it.
  struct Column {
    Span<Point> places;
    Index first_bin = kNoIndex;  // In `layer_sums_`.
    std::int32_t first_layer = 0;
  };

  void gather();
  void find_columns();
  template <class LayerOf>
  void add_up(Point axis, std::int32_t from, std::int32_t to, LayerOf layer_of, Bin* bins) const;
  void count_round_a_place(Point place, std::int32_t* sums, std::size_t stride);
  void count_round_a_column(Column& column);
  void read_from_column(const Column& column, Point place, std::int32_t* sums, std::size_t stride) const;
  std::size_t slab_of(std::int32_t z) const { return std::uint32_t(std::clamp(z, bottom_, top_) - bottom_) >> shift_; }

  const Scale* scale_ = nullptr;
  Span<Point> places_;
  std::vector<Column> columns_;
  std::vector<Index> column_of_place_;  // kNoIndex for a place that gets its own count.
  Buffer<Bin> layer_sums_;              // Column by column: what lies under each thin layer, ring by ring.
  Buffer<Bin> bins_;                    // Of one place: level by level, and within that ring by ring.

  // The points near the square, sorted into slabs, so that those between two levels are one run.
  std::int32_t bottom_ = 0, top_ = 0;
  int shift_ = 0;
  Buffer<Scale::Source> found_;
  std::vector<Index> slab_starts_;
  Buffer<std::int32_t> x_, y_, z_;
  Buffer<float> weights_;
};

}  // namespace treex
