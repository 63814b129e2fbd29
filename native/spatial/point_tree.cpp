#include "spatial/point_tree.hpp"

#include <utility>

#include "base/floats.hpp"
#include "base/grouping.hpp"
#include "base/morton.hpp"
#include "base/row_sorter.hpp"

namespace treex {
namespace {

struct Keyed {
  std::uint64_t key;
  Index row;
};

// Keys depend on the coordinates alone, not on the bounding box, so a search meets the points in the same order in a
// tile as in the whole plot. They repeat every 27 km, which costs speed and nothing else.
Buffer<Keyed> in_morton_order(Span<Point> points, float z_weight, Workers& workers) {
  const auto bits = [](std::int64_t ticks) { return spread_bits(std::uint64_t(ticks + (1 << 27)) >> 7 & 0x1FFFFF); };
  Buffer<std::uint64_t> keys(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t row) {
    const Point p = points[row];
    keys[row] = bits(p.x) << 2 | bits(p.y) << 1 | bits(std::int64_t(double(p.z) * z_weight));
  });
  // Cubes of 1.6 m are sorted one by one, in the cache, which keeps the time in proportion to the area.
  constexpr int kCubeBits = 21;
  const Grouping cubes =
      group_rows(points.size, [&](std::size_t row) { return (keys[row] >> kCubeBits) + 1; }, workers);
  Buffer<Keyed> keyed(points.size);
  workers.ranges(cubes.keys.size(), 32, [&](std::size_t begin, std::size_t end, int) {
    RowSorter sorter;
    Buffer<std::uint64_t> own;
    for (std::size_t cube = begin; cube < end; ++cube) {
      const std::int64_t first = cubes.starts[cube];
      own.resize(cubes.starts[cube + 1] - first);
      for (std::size_t i = 0; i < own.size(); ++i) own[i] = keys[cubes.rows[first + i]];
      const auto order = sorter.order(own);
      for (std::size_t i = 0; i < order.size; ++i)
        keyed[first + i] = {own[order[i].row], cubes.rows[first + order[i].row]};
    }
  });
  return keyed;
}

// Halves sorted keys at their highest differing bit until no part is longer than `longest`; appends each part's end.
template <class KeyAt>
void split(KeyAt key_at, std::size_t begin, std::size_t end, std::size_t longest, std::vector<std::size_t>& ends) {
  if (end - begin <= longest) return ends.push_back(end);
  std::size_t middle = (begin + end) / 2;
  if (const int width = bit_width(key_at(begin) ^ key_at(end - 1))) {
    std::size_t below = begin;
    for (middle = end - 1; middle - below > 1;) {
      const std::size_t probe = (below + middle) / 2;
      (key_at(probe) >> (width - 1) & 1 ? middle : below) = probe;
    }
  }
  split(key_at, begin, middle, longest, ends);
  split(key_at, middle, end, longest, ends);
}

// The bounds of groups of at most kLanes keys that share a prefix.
template <class KeyAt>
std::vector<std::size_t> group_bounds(KeyAt key_at, std::size_t count, Workers& workers) {
  std::vector<std::size_t> coarse{0}, bounds{0};
  split(key_at, 0, count, kPointGrain, coarse);
  std::vector<std::vector<std::size_t>> fine(coarse.size() - 1);
  workers.each(fine.size(), 1, [&](std::size_t i) { split(key_at, coarse[i], coarse[i + 1], kLanes, fine[i]); });
  for (const auto& ends : fine) bounds.insert(bounds.end(), ends.begin(), ends.end());
  return bounds;
}

}  // namespace

PointTree::PointTree(Span<Point> points, float z_weight, Workers& workers) : size_(points.size), z_weight_(z_weight) {
  require(z_weight >= 0 && z_weight <= 1000, "the z weight must lie between 0 and 1000");
  if (points.size == 0) return;
  const Buffer<Keyed> sorted = in_morton_order(points, z_weight, workers);
  const auto bounds = group_bounds([&](std::size_t i) { return sorted[i].key; }, sorted.size(), workers);
  const std::size_t count = bounds.size() - 1;
  require(count < kNoIndex / kLanes, "too many points for one search tree");
  leaves_.resize(count);
  sizes_.resize(count);
  leaf_slots_.resize(count);
  std::vector<std::uint64_t> keys(count);
  boxes_.resize(count);
  workers.each(count, 1024, [&](std::size_t number) {
    Leaf& leaf = leaves_[number];
    sizes_[number] = static_cast<std::uint8_t>(bounds[number + 1] - bounds[number]);
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index row = leaf.row[lane] = sorted[bounds[number] + (lane < sizes_[number] ? lane : 0)].row;
      leaf.x[lane] = points[row].x;
      leaf.y[lane] = points[row].y;
      leaf.z[lane] = points[row].z;
    }
    keys[number] = sorted[bounds[number]].key;
    boxes_[number] = box_of(number, lanes_of(number));
  });
  add_levels(std::move(keys), {boxes_.begin(), boxes_.end()}, workers);
}

void PointTree::add_levels(std::vector<std::uint64_t> keys, std::vector<Box> boxes, Workers& workers) {
  std::vector<LaneMask> children;
  std::size_t level_start = 0;
  do {
    const bool over_leaves = nodes_.empty();
    const auto bounds = group_bounds([&](std::size_t i) { return keys[i]; }, keys.size(), workers);
    const std::size_t count = bounds.size() - 1, first_child = std::exchange(level_start, nodes_.size());
    nodes_.resize(level_start + count);
    for (std::size_t group = 0; group < count; ++group) {
      Node& node = nodes_[level_start + group];
      node.first_child = static_cast<Index>(first_child + bounds[group]);
      const int size = static_cast<int>(bounds[group + 1] - bounds[group]);
      Box whole = boxes[bounds[group]];
      for (int lane = 0; lane < size; ++lane) {
        const Box& box = boxes[bounds[group] + lane];
        node.low[0][lane] = box.low.x;
        node.low[1][lane] = box.low.y;
        node.low[2][lane] = box.low.z;
        node.high[0][lane] = box.high.x;
        node.high[1][lane] = box.high.y;
        node.high[2][lane] = box.high.z;
        whole.include(box);
        const std::size_t child = node.first_child + lane;
        (over_leaves ? leaf_slots_[child] : nodes_[child].slot) =
            static_cast<Index>((level_start + group) * kLanes + lane);
      }
      children.push_back(first_lanes(size));
      keys[group] = keys[bounds[group]];
      boxes[group] = whole;
    }
    keys.resize(count);
    boxes.resize(count);
    if (over_leaves) leaf_parents_ = count;
  } while (keys.size() > 1);
  nodes_.back().slot = kNoIndex;
  open_ = std::vector<std::atomic<LaneMask>>(children.begin(), children.end());
}

Box PointTree::box_of(std::size_t leaf, LaneMask lanes) const {
  const Point first = leaves_[leaf][pop_lane(lanes)];
  Box box{first, first};
  while (lanes) {
    const Point p = leaves_[leaf][pop_lane(lanes)];
    box.include({p, p});
  }
  return box;
}

TREEX_SIMD void PointTree::find_leaves(const Box& box, float reach, std::vector<NearLeaf>& found) const {
  found.clear();
  if (nodes_.empty()) return;
  Index stack[64 * kLanes];
  int depth = 0;
  stack[depth++] = static_cast<Index>(nodes_.size() - 1);
  const Box query = box;
  const float z_weight = z_weight_;
  while (depth) {
    const Index number = stack[--depth];
    const Node& node = nodes_[number];
    alignas(64) float gaps[kLanes];
    LaneMask near = 0;
    for (int lane = 0; lane < kLanes; lane += kFloats) {
      const auto gap = [&](int axis, std::int32_t low, std::int32_t high) {
        const Ints apart = greater(load_ints(node.low[axis] + lane) - high, low - load_ints(node.high[axis] + lane));
        return to_floats(greater(apart, Ints{}));
      };
      const Floats dx = gap(0, query.low.x, query.high.x), dy = gap(1, query.low.y, query.high.y);
      const Floats dz = gap(2, query.low.z, query.high.z) * z_weight, squared = dx * dx + dy * dy + dz * dz;
      store_floats(gaps + lane, squared);
      near |= negative_lanes(~bits_of(reach - squared)) << lane;
    }
    near &= open_[number].load(std::memory_order_relaxed);
    if (number < leaf_parents_) {
      while (near) {
        const int lane = pop_lane(near);
        found.push_back({gaps[lane], node.first_child + lane});
      }
    }
    while (near) {
      const int lane = bit_width(near) - 1;
      near ^= kLaneBit[lane];
      stack[depth++] = node.first_child + lane;
    }
  }
}

TREEX_SIMD LaneMask PointTree::lanes_within(std::size_t leaf, Point centre, float reach) const {
  const Leaf& points = leaves_[leaf];
  const float z_weight = z_weight_;
  LaneMask within = 0;
  for (int lane = 0; lane < kLanes; lane += kFloats) {
    const Floats dx = to_floats(load_ints(points.x + lane) - centre.x),
                 dy = to_floats(load_ints(points.y + lane) - centre.y);
    const Floats dz = to_floats(load_ints(points.z + lane) - centre.z) * z_weight;
    within |= negative_lanes(~bits_of(reach - (dx * dx + dy * dy + dz * dz))) << lane;
  }
  return within & lanes_of(leaf);
}

void PointTree::close(std::size_t leaf) {
  for (Index slot = leaf_slots_[leaf]; slot != kNoIndex; slot = nodes_[slot / kLanes].slot) {
    const LaneMask bit = kLaneBit[slot % kLanes];
    if (open_[slot / kLanes].fetch_and(~bit, std::memory_order_relaxed) != bit) break;
  }
}

}  // namespace treex
