#include "spatial/point_tree.hpp"

#include <array>
#include <utility>

#include "base/floats.hpp"
#include "base/grouping.hpp"
#include "base/morton.hpp"
#include "base/row_sorter.hpp"

namespace treex {
namespace {

// Keys depend on the coordinates alone, not on the bounding box, so a search meets the points in the same order in a
// tile as in the whole plot. They repeat every 27 km, which costs speed and nothing else.
class MortonKeys {
 public:
  MortonKeys(Span<Point> points, float z_weight) : points_(points), z_weight_(z_weight) {}

  std::uint64_t operator()(std::size_t row) const { return spread(cell_of(row), spread_bits); }

  // Cubes of 1.6 m are sorted one by one, in the cache, which keeps the time in proportion to the area.
  Buffer<Index> sorted_rows(Workers& workers) const {
    const auto cube_of = [&](std::size_t row) {
      return spread(cell_of(row), [](std::uint64_t cell) { return spread_bits(cell >> kCubeBits); }) + 1;
    };
    Grouping cubes = group_rows(points_.size, cube_of, workers);
    workers.ranges(cubes.keys.size(), 32, [&](std::size_t begin, std::size_t end, int) {
      RowSorter sorter;
      Buffer<std::uint64_t> keys;
      Buffer<Index> unsorted;
      for (std::size_t cube = begin; cube < end; ++cube) {
        Index* rows = &cubes.rows[cubes.starts[cube]];
        unsorted.resize(cubes.starts[cube + 1] - cubes.starts[cube]);
        keys.resize(unsorted.size());
        for (std::size_t i = 0; i < keys.size(); ++i)
          keys[i] = spread(cell_of(unsorted[i] = rows[i]),
                           [](std::uint64_t cell) { return spread_byte(cell & ((1 << kCubeBits) - 1)); });
        for (const auto entry : sorter.order(keys)) *rows++ = unsorted[entry.row];
      }
    });
    return std::move(cubes.rows);
  }

 private:
  static constexpr int kCubeBits = 7;
  using Cell = std::array<std::uint64_t, 3>;

  Cell cell_of(std::size_t row) const {
    const auto along = [](std::int64_t ticks) { return std::uint64_t(ticks + (1 << 27)) >> 7 & 0x1FFFFF; };
    const Point p = points_[row];
    return {along(p.x), along(p.y), along(std::int64_t(double(p.z) * z_weight_))};
  }

  template <class Spread>
  static std::uint64_t spread(Cell cell, Spread bits) {
    return bits(cell[0]) << 2 | bits(cell[1]) << 1 | bits(cell[2]);
  }

  Span<Point> points_;
  float z_weight_;
};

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
  const MortonKeys key_of(points, z_weight);  // Keeping them would double the memory that this takes.
  Buffer<Index> sorted = key_of.sorted_rows(workers);
  const auto bounds = group_bounds([&](std::size_t i) { return key_of(sorted[i]); }, sorted.size(), workers);
  const std::size_t count = bounds.size() - 1;
  require(count < kNoIndex / kLanes, "too many points for one search tree");
  leaves_.resize(count);
  sizes_.resize(count);
  leaf_slots_.resize(count);
  Buffer<std::uint64_t> keys(count);
  boxes_.resize(count);
  workers.each(count, 1024, [&](std::size_t number) {
    Leaf& leaf = leaves_[number];
    sizes_[number] = static_cast<std::uint8_t>(bounds[number + 1] - bounds[number]);
    for (int lane = 0; lane < kLanes; ++lane) {
      const Index row = leaf.row[lane] = sorted[bounds[number] + (lane < sizes_[number] ? lane : 0)];
      leaf.x[lane] = points[row].x;
      leaf.y[lane] = points[row].y;
      leaf.z[lane] = points[row].z;
    }
    keys[number] = key_of(sorted[bounds[number]]);
    boxes_[number] = box_of(number, lanes_of(number));
  });
  sorted = Buffer<Index>();
  add_levels(std::move(keys), workers);
}

void PointTree::add_levels(Buffer<std::uint64_t> keys, Workers& workers) {
  std::vector<Box> above;
  Span<Box> boxes = boxes_;
  std::vector<LaneMask> children;
  std::size_t level_start = 0;
  do {
    const bool over_leaves = nodes_.empty();
    const auto bounds = group_bounds([&](std::size_t i) { return keys[i]; }, keys.size(), workers);
    const std::size_t count = bounds.size() - 1, first_child = std::exchange(level_start, nodes_.size());
    if (over_leaves) {
      nodes_.reserve(count + count / 4);  // Mostly enough for all levels, which spares a copy.
      above.resize(count);
    }
    nodes_.resize(level_start + count);
    for (std::size_t group = 0; group < count; ++group) {
      Node& node = nodes_[level_start + group] = {};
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
      above[group] = whole;
    }
    keys.resize(count);
    boxes = above;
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
