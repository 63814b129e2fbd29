// Nearest neighbours of single places. Points tied with the k-th are all included, so that the answer is the same
// in any order of the points.
#pragma once

#include <utility>

#include "spatial/point_tree.hpp"

namespace treex {

class NearestPoints {
 public:
  // Finds the k nearest, or all if there are fewer. It is quickest when each place lies near the one before.
  void find(const PointTree& tree, Point place, std::size_t k);

  // Calls visit(point, row, squared distance in ticks) for what was last found.
  template <class Visit>
  void for_each(const PointTree& tree, Visit visit) const {
    for (std::size_t i = 0; i < leaves_.size(); ++i) {
      const Leaf& leaf = tree.leaf(leaves_[i].leaf);
      for (LaneMask lanes = lanes_found(i); lanes;) {
        const int lane = pop_lane(lanes);
        visit(leaf[lane], leaf.row[lane], distances_[i * kLanes + lane]);
      }
    }
  }

 private:
  void measure(const PointTree& tree, Point place);
  std::size_t count_within(float reach) const;
  LaneMask lanes_found(std::size_t i) const;

  std::vector<NearLeaf> leaves_;
  Buffer<float> distances_;
  float reach_ = 0;
};

// Whether each point has at least `others` other points within `radius`.
Buffer<std::uint8_t> has_neighbours(Span<Point> points, double radius, std::size_t others, Workers& workers);

// Whether each of the `doubted` rows has fewer than `others` other points within its radius. In each round, those
// found so far no longer count.
Buffer<std::uint8_t> peel_lonely(Span<Point> points, Span<Index> doubted, Span<double> radii, std::size_t others,
                                 int rounds, Workers& workers);

// For each place, the metres to its k-th nearest point, or to the furthest if there are fewer.
std::vector<double> kth_distances(Span<Point> points, Span<Point> places, std::size_t k, Workers& workers);

// For each place, the row of the nearest point within `radius`, or kNoIndex. Ties go to the least point.
Buffer<Index> nearest_rows(Span<Point> points, Span<Point> places, double radius, Workers& workers);

// The same among the rows of a tree that are `eligible`.
template <class Eligible>
Buffer<Index> nearest_rows(const PointTree& tree, Span<Point> places, double radius, Eligible eligible,
                           Workers& workers) {
  const float limit = squared_ticks(radius);
  float first_reach = limit / 64;
  while (first_reach > squared_ticks(1)) first_reach /= 4;
  Buffer<Index> rows(places.size);
  workers.ranges(places.size, 256, [&](std::size_t begin, std::size_t end, int) {
    std::vector<NearLeaf> scratch;
    for (std::size_t i = begin; i < end; ++i) {
      const Point place = places[i];
      std::pair<double, Point> best{INFINITY, {}};
      rows[i] = kNoIndex;
      for (float reach = first_reach; rows[i] == kNoIndex && reach <= limit; reach *= 4)
        tree.for_each_within(place, reach, scratch, [&](Point p, Index row) {
          const double dx = p.x - place.x, dy = p.y - place.y, dz = p.z - place.z;
          const std::pair<double, Point> found{dx * dx + dy * dy + dz * dz, p};
          if (found < best && eligible(row)) {
            best = found;
            rows[i] = row;
          }
        });
    }
  });
  return rows;
}

}  // namespace treex
