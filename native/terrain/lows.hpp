// Points in the order of nested square cells, and what surrounds one that may or may not be ground.
#pragma once

#include <memory>

#include "terrain/pits.hpp"

namespace treex {

// Cells are 25 cm wide at level 0, and twice as wide at each level above.
inline double cell_size(int level) { return 0.25 * (1 << level); }

struct Low {
  std::uint64_t key;  // Of its finest cell, in Morton order: each coarser cell is then a run.
  Point point;
  Index row;

  std::uint64_t cell(int level) const { return key >> 2 * level; }
  // Of two equal points, one may be trusted. The first counts, whatever else is sorted with them.
  bool operator<(const Low& other) const {
    return std::tie(key, point.z, point.x, point.y, row) <
           std::tie(other.key, other.point.z, other.point.x, other.point.y, other.row);
  }
};

struct Run {
  std::size_t begin, end;
};

std::vector<Run> cells_at(Span<Low> lows, int level);

// Whether each cell is about as well covered as those around it. One at the data's edge may hold only a crown.
std::vector<bool> well_filled(Span<Low> lows, const std::vector<Run>& cells, int level);

class LowPoints {
 public:
  LowPoints(Span<Point> points, Workers& workers);

  // The lowest of each finest cell.
  Buffer<Low> lowest() const;

  // A lid is a smooth surface that the lowest points of most cells around form, at any of several sizes.
  bool is_under_a_lid(const Low& low, PitFinder& pits) const;
  // Whether its nearest in space lie in one plane with it and none beneath, as ground returns do and foliage doesn't.
  bool is_on_a_surface(const Low& low, NearestPoints& nearest) const;
  // Whether other points nearby lie about as deep under a surface, which is given from this one.
  bool has_company(const Low& low, const planes::Plane& surface) const;
  // Where the ground was cut away, the foot of a stem is a lone pit under the crowns.
  bool bears_a_stem(const Low& low) const;

 private:
  Buffer<Low> all_;
  std::vector<std::unique_ptr<PointTree>> lids_;
  std::unique_ptr<PointTree> in_space_;  // The lowest of each square metre.
};

}  // namespace treex
