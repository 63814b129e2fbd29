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
struct MortonOrder {
  Buffer<Index> rows;
  Buffer<std::uint64_t> keys;  // Ascending.
};

// Cubes of 6.6 m are sorted one by one, in the cache, which keeps the time in proportion to the area.
constexpr int kCubeBits = 9;

MortonOrder morton_order(Span<Point> points, float z_weight, Workers& workers) {
  const auto cell_of = [&](std::size_t row) {
    const auto along = [](std::int64_t ticks) { return Index(std::uint64_t(ticks + (1 << 27)) >> 7 & 0x1FFFFF); };
    const Point p = points[row];
    return std::array{along(p.x), along(p.y), along(std::int64_t(double(p.z) * z_weight))};
  };
  const auto cube_of = [&](std::size_t row) {
    const auto [x, y, z] = cell_of(row);
    return cell_key(x >> kCubeBits, y >> kCubeBits, z >> kCubeBits) + 1;
  };
  const Grouping cubes = group_rows(points.size, cube_of, workers);
  std::vector<std::pair<std::uint64_t, std::size_t>> corners;
  for (std::size_t cube = 0; cube < cubes.keys.size(); ++cube) {
    const auto [x, y, z] = cell_of(cubes.rows[cubes.starts[cube]]);
    corners.push_back({(spread_bits(x) << 2 | spread_bits(y) << 1 | spread_bits(z)) >> 3 * kCubeBits, cube});
  }
  std::sort(corners.begin(), corners.end());
  const Groups<Index> members{cubes.rows, cubes.starts};
  std::vector<std::size_t> firsts{0};
  for (const auto& [key, cube] : corners) firsts.push_back(firsts.back() + members[cube].size);

  MortonOrder order{Buffer<Index>(points.size), Buffer<std::uint64_t>(points.size)};
  PerWorker<RowSorter> sorters(workers);
  // Few points aren't worth a second thread.
  const std::size_t grain = corners.size() * 2048 / points.size + 1;
  workers.ranges(corners.size(), grain, [&](std::size_t begin, std::size_t end, int worker) {
    for (std::size_t place = begin; place < end; ++place) {
      const Span<Index> rows = members[corners[place].second];
      const std::uint64_t corner = corners[place].first << 3 * kCubeBits;
      std::uint64_t* keys = &order.keys[firsts[place]];
      Index* sorted = &order.rows[firsts[place]];
      for (std::size_t i = 0; i < rows.size; ++i) {
        const auto [x, y, z] = cell_of(rows[i]);
        const auto spread = [](Index cell) { return spread_ten_bits(cell & ((1 << kCubeBits) - 1)); };
        keys[i] = spread(x) << 2 | spread(y) << 1 | spread(z);
      }
      for (const auto entry : sorters[worker].order({keys, rows.size})) {
        *sorted++ = rows[entry.row];
        *keys++ = corner | entry.key;
      }
    }
  });
  return order;
}

// Halves sorted keys at their highest differing bit until no part is longer than `longest`; appends each part's end.
void split(Span<std::uint64_t> keys, std::size_t begin, std::size_t end, std::size_t longest,
           std::vector<std::size_t>& ends) {
  if (end - begin <= longest) return ends.push_back(end);
  std::size_t middle = (begin + end) / 2;
  if (const int width = bit_width(keys[begin] ^ keys[end - 1])) {
    // Without branches, as those couldn't be foreseen.
    std::size_t below = begin;
    for (std::size_t left = end - begin; left > 1; left -= left / 2)
      below += (~keys[below + left / 2] >> (width - 1) & 1) * (left / 2);
    middle = below + 1;
  }
  split(keys, begin, middle, longest, ends);
  split(keys, middle, end, longest, ends);
}

// The bounds of groups of at most kLanes keys that share a prefix.
std::vector<std::size_t> group_bounds(Span<std::uint64_t> keys, Workers& workers) {
  std::vector<std::size_t> coarse{0}, bounds{0};
  split(keys, 0, keys.size, kPointGrain, coarse);
  std::vector<std::vector<std::size_t>> fine(coarse.size() - 1);
  workers.each(fine.size(), 1, [&](std::size_t i) { split(keys, coarse[i], coarse[i + 1], kLanes, fine[i]); });
  for (const auto& ends : fine) bounds.insert(bounds.end(), ends.begin(), ends.end());
  return bounds;
}

TREEX_SIMD Box fill(Leaf& leaf, Span<Point> points, const Index* rows, int size) {
  Box box{points[rows[0]], points[rows[0]]};
  for (int lane = 0; lane < kLanes; ++lane) {
    const Point p = points[leaf.row[lane] = rows[lane < size ? lane : 0]];
    leaf.x[lane] = p.x;
    leaf.y[lane] = p.y;
    leaf.z[lane] = p.z;
  }
  for (int lane = 0; lane < kLanes; ++lane) box.include({leaf[lane], leaf[lane]});
  return box;
}

}  // namespace

PointTree::PointTree(Span<Point> points, float z_weight, Workers& workers) : size_(points.size), z_weight_(z_weight) {
  require(z_weight >= 0 && z_weight <= 1000, "the z weight must lie between 0 and 1000");
  if (points.size == 0) return;
  auto order = morton_order(points, z_weight, workers);
  const auto bounds = group_bounds(order.keys, workers);
  const std::size_t count = bounds.size() - 1;
  require(count < kNoIndex / kLanes, "too many points for one search tree");
  Buffer<std::uint64_t> keys(count);
  workers.each(count, kPointGrain, [&](std::size_t number) { keys[number] = order.keys[bounds[number]]; });
  order.keys = Buffer<std::uint64_t>();
  leaves_.resize(count);
  sizes_.resize(count);
  leaf_slots_.resize(count);
  boxes_.resize(count);
  workers.each(count, 1024, [&](std::size_t number) {
    sizes_[number] = static_cast<std::uint8_t>(bounds[number + 1] - bounds[number]);
    boxes_[number] = fill(leaves_[number], points, &order.rows[bounds[number]], sizes_[number]);
  });
  order.rows = Buffer<Index>();
  add_levels(std::move(keys), workers);
}

void PointTree::add_levels(Buffer<std::uint64_t> keys, Workers& workers) {
  std::vector<Box> above;
  Span<Box> boxes = boxes_;
  std::vector<LaneMask> children;
  std::size_t level_start = 0;
  do {
    const bool over_leaves = nodes_.empty();
    const auto bounds = group_bounds(keys, workers);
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
