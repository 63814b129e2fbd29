// The spatial index: a tree with up to kLanes children to a node and kLanes points to a leaf, so that each step of
// a search is one vector operation. All distances are squared, in ticks, with z multiplied by the tree's z weight.
#pragma once

#include "base/simd.hpp"
#include "base/workers.hpp"

namespace treex {

struct Box {
  Point low, high;

  void include(const Box& other) {
    low = {lesser(low.x, other.low.x), lesser(low.y, other.low.y), lesser(low.z, other.low.z)};
    high = {greater(high.x, other.high.x), greater(high.y, other.high.y), greater(high.z, other.high.z)};
  }
};

// Unused lanes repeat the first point.
struct alignas(64) Leaf {
  std::int32_t x[kLanes], y[kLanes], z[kLanes];
  Index row[kLanes];

  Point operator[](int lane) const { return {x[lane], y[lane], z[lane]}; }
};

inline float squared_distance(const Leaf& leaf, int lane, Point p, float z_weight) {
  const auto dx = float(leaf.x[lane] - p.x), dy = float(leaf.y[lane] - p.y), dz = float(leaf.z[lane] - p.z) * z_weight;
  return dx * dx + dy * dy + dz * dz;
}

struct NearLeaf {
  float gap;  // Between the two boxes.
  Index leaf;
};

class PointTree {
 public:
  // A z weight of 0 makes it an index in plan.
  PointTree(Span<Point> points, float z_weight, Workers& workers);

  std::size_t size() const { return size_; }
  std::size_t leaf_count() const { return leaves_.size(); }
  const Leaf& leaf(std::size_t number) const { return leaves_[number]; }
  int size_of(std::size_t leaf) const { return sizes_[leaf]; }
  LaneMask lanes_of(std::size_t leaf) const { return first_lanes(sizes_[leaf]); }
  float z_weight() const { return z_weight_; }
  Box box_of(std::size_t leaf, LaneMask lanes) const;
  Box box_of(std::size_t leaf) const { return boxes_[leaf]; }

  // Replaces `found` with the open leaves whose box lies within `reach` of `box`, in ascending order.
  void find_leaves(const Box& box, float reach, std::vector<NearLeaf>& found) const;

  LaneMask lanes_within(std::size_t leaf, Point centre, float reach) const;

  // Hides a leaf from later searches. Threads may close leaves together, but not during a search.
  void close(std::size_t leaf);

  template <class Visit>
  void for_each_within(Point centre, float reach, std::vector<NearLeaf>& scratch, Visit visit) const {
    find_leaves({centre, centre}, reach, scratch);
    for (const NearLeaf& near : scratch)
      for (LaneMask lanes = lanes_within(near.leaf, centre, reach); lanes;) {
        const int lane = pop_lane(lanes);
        visit(leaves_[near.leaf][lane], leaves_[near.leaf].row[lane]);
      }
  }

 private:
  struct alignas(64) Node {
    std::int32_t low[3][kLanes], high[3][kLanes];
    Index first_child;
    Index slot;  // The parent's number times kLanes, plus the lane there.
  };

  void add_levels(Buffer<std::uint64_t> keys, Workers& workers);

  std::size_t size_;
  float z_weight_;
  Buffer<Leaf> leaves_;
  Buffer<std::uint8_t> sizes_;
  Buffer<Box> boxes_;
  Buffer<Index> leaf_slots_;
  Buffer<Node> nodes_;  // The parents of leaves come first, and the root last.
  std::size_t leaf_parents_ = 0;
  std::vector<std::atomic<LaneMask>> open_;
};

}  // namespace treex
