#include "crowns/supervoxels.hpp"

#include <array>
#include <numeric>
#include <utility>

#include "base/floats.hpp"
#include "base/key_index.hpp"
#include "spatial/point_tree.hpp"
#include "spatial/voxels.hpp"

namespace treex {
namespace {

constexpr int kNeighbours = 10;
constexpr double kCellVoxels = 4, kTouchingVoxels = 1.4;
// Where the scan is sparse, gaps are measured against its own spacing and not against the voxel.
constexpr std::size_t kFewPoints = 6;
constexpr double kSparseTouchingVoxels = 3;
constexpr float kSpacingShare = 0.2f;  // Of the squared distance to the last neighbour.
// Strengths are summed as integers, so the order of the sum can't change it.
constexpr float kStrengthScale = 1 << 18;

// Numbers the connected parts of one cell from 0, and returns how many there are.
Index split_cell(Span<Point> points, Span<Label> kinds, Span<Index> rows, double reach, Buffer<Index>& part_of,
                 std::vector<Index>& queue) {
  queue.assign(rows.begin(), rows.end());
  Index parts = 0;
  for (std::size_t next = 0, found = 0; next < queue.size(); ++next) {
    if (next == found) {
      ++found;
      ++parts;
    }
    const Index row = queue[next];
    part_of[row] = parts - 1;
    for (std::size_t other = found; other < queue.size(); ++other) {
      const Point p = points[row], q = points[queue[other]];
      const double dx = p.x - q.x, dy = p.y - q.y, dz = p.z - q.z;
      if (dx * dx + dy * dy + dz * dz < reach && kinds[row] == kinds[queue[other]])
        std::swap(queue[other], queue[found++]);
    }
  }
  return parts;
}

void find_supervoxels(SupervoxelGraph& graph, Span<Point> points, Span<Label> kinds, double spacing, Workers& workers) {
  const Voxels voxels =
      voxelise(points, {}, kCellVoxels * to_ticks(spacing) / kTicksPerMetre, Pick::kLowest, true, workers);
  const Groups<Index> cells{voxels.members, voxels.starts};
  std::vector<Index> first(cells.size() + 1, 0);
  graph.supervoxel_of.resize(points.size);
  workers.ranges(cells.size(), 1024, [&](std::size_t begin, std::size_t end, int) {
    std::vector<Index> queue;
    for (std::size_t cell = begin; cell < end; ++cell)
      first[cell + 1] = split_cell(
          points, kinds, cells[cell],
          squared_ticks((cells[cell].size <= kFewPoints ? kSparseTouchingVoxels : kTouchingVoxels) * spacing),
          graph.supervoxel_of, queue);
  });
  std::partial_sum(first.begin(), first.end(), first.begin());
  graph.centres.resize(first.back());
  graph.first_row.resize(first.back());
  workers.ranges(cells.size(), 1024, [&](std::size_t begin, std::size_t end, int) {
    std::vector<std::array<std::int64_t, 4>> sums;
    for (std::size_t cell = begin; cell < end; ++cell) {
      sums.assign(first[cell + 1] - first[cell], {});
      for (const Index row : cells[cell]) {
        auto& sum = sums[graph.supervoxel_of[row]];
        graph.supervoxel_of[row] += first[cell];
        if (sum[3]++ == 0) graph.first_row[graph.supervoxel_of[row]] = row;
        sum[0] += points[row].x;
        sum[1] += points[row].y;
        sum[2] += points[row].z;
      }
      for (std::size_t i = 0; i < sums.size(); ++i) {
        const auto mean = [&](int axis) { return static_cast<std::int32_t>(sums[i][axis] / sums[i][3]); };
        graph.centres[first[cell] + i] = {mean(0), mean(1), mean(2)};
      }
    }
  });
}

// Squared distances are held as their bits, which sort as the distances do.
struct Pairs {
  std::int32_t distance[kFloats];
  Index row;
};

// The nearest points to each of up to eight in a leaf.
class Closest {
 public:
  Closest(const Leaf& leaf, int first_lane, int count, float limit, Buffer<Pairs>& seen) : seen_(seen) {
    for (int lane = 0; lane < kFloats; ++lane) {
      const Point p = leaf[first_lane + lesser(lane, count - 1)];
      x_[lane] = p.x;
      y_[lane] = p.y;
      z_[lane] = p.z;
    }
    for (auto& rank : ranks_) store_ints(rank, bits_of(limit + Floats{}));
  }

  // Offers every point of a leaf to each, and keeps the distances of those that any may want.
  void offer(const Leaf& other, int size) {
    if (seen_.size() < count_ + kLanes) seen_.resize(2 * (count_ + kLanes));
    const Ints x = load_ints(x_), y = load_ints(y_), z = load_ints(z_), beyond = load_ints(ranks_[kNeighbours]) + 1;
    const std::size_t first = count_;
    for (int from = 0; from < size; ++from) {
      const Floats dx = to_floats(x - other.x[from]), dy = to_floats(y - other.y[from]),
                   dz = to_floats(z - other.z[from]);
      const Ints distance = bits_of(dx * dx + dy * dy + dz * dz);
      store_ints(seen_[count_].distance, distance);
      seen_[count_].row = other.row[from];
      count_ += negative_lanes(distance - beyond) != 0;
    }
    if (first == count_) return;
    Ints ranks[kNeighbours + 1];
    TREEX_PRAGMA(GCC unroll 11)
    for (int rank = 0; rank <= kNeighbours; ++rank) ranks[rank] = load_ints(ranks_[rank]);
    for (std::size_t i = first; i < count_; ++i) {
      const Ints offered = load_ints(seen_[i].distance);
      TREEX_PRAGMA(GCC unroll 10)
      for (int rank = kNeighbours; rank > 0; --rank)
        ranks[rank] = lesser(ranks[rank], greater(ranks[rank - 1], offered));
      ranks[0] = lesser(ranks[0], offered);
    }
    TREEX_PRAGMA(GCC unroll 11)
    for (int rank = 0; rank <= kNeighbours; ++rank) store_ints(ranks_[rank], ranks[rank]);
  }

  // Whether a leaf's box is near enough to any of the points.
  bool wants(const Box& other) const {
    const auto gap = [](const std::int32_t* values, std::int32_t low, std::int32_t high) {
      const Floats ticks = to_floats(greater(greater(low - load_ints(values), load_ints(values) - high), Ints{}));
      return ticks * ticks;
    };
    const Floats squared =
        gap(x_, other.low.x, other.high.x) + gap(y_, other.low.y, other.high.y) + gap(z_, other.low.z, other.high.z);
    return negative_lanes(bits_of(squared) - (last() + 1));
  }

  Ints last() const { return load_ints(ranks_[kNeighbours]); }
  float farthest() const { return loaded<float>(std::max_element(ranks_[kNeighbours], ranks_[kNeighbours] + kFloats)); }
  Span<Pairs> seen() const { return {seen_.data(), count_}; }

 private:
  std::int32_t x_[kFloats], y_[kFloats], z_[kFloats];
  std::int32_t ranks_[kNeighbours + 1][kFloats];  // Ascending. The first is a point's distance to itself.
  Buffer<Pairs>& seen_;
  std::size_t count_ = 0;
};

struct Contact {
  Index a, b;
  std::uint32_t strength;
};

class Contacts {
 public:
  // `own` has the supervoxels of the points, whose pairs count if they are among the nearest and leave that supervoxel.
  void add(const Closest& closest, const std::int32_t* own, LaneMask lanes, Span<Index> supervoxel_of, float unit) {
    const Floats spacing = from_bits(closest.last()) * kSpacingShare;
    const Ints supervoxels = load_ints(own), beyond = closest.last() + 1,
               local = greater(bits_of(spacing), bits_of(unit + Floats{}));
    const Ints least = bits_of(0.64f * from_bits(local));
    found_.resize(greater(found_.size(), size_ + kFloats * closest.seen().size + 1));
    for (const Pairs& pairs : closest.seen()) {
      const Index supervoxel = supervoxel_of[pairs.row];
      const Ints distance = load_ints(pairs.distance), differing = supervoxels ^ std::int32_t(supervoxel);
      // Of all numbers, only 0 has neither its own sign bit set nor that of its negative.
      LaneMask crossing =
          negative_lanes((distance - beyond) & (differing | wrapping_sum(~differing, Ints{} + 1))) & lanes;
      if (!crossing) continue;
      const Floats closeness = from_bits(local) / from_bits(greater(distance, least));
      std::int32_t strengths[kFloats];
      store_ints(strengths, to_ints(closeness * closeness * kStrengthScale));
      while (crossing) {
        const int lane = pop_lane(crossing);
        const Index a = lesser(Index(own[lane]), supervoxel), b = greater(Index(own[lane]), supervoxel);
        // Slots are overwritten, which only splits a link in two. The rest has no branch, as none could be foreseen.
        Index& slot = slots_[(a * 0x9E3779B1u + b * 0x85EBCA77u) >> (32 - kSlotBits)];
        const bool is_known = (found_[slot].a == a) & (found_[slot].b == b);
        found_[size_] = {a, b, 0};
        slot = is_known ? slot : size_;
        size_ += !is_known;
        found_[slot].strength += std::uint32_t(strengths[lane]);
      }
    }
  }

  std::vector<Contact> found() const { return {found_.begin() + 1, found_.begin() + size_}; }

 private:
  static constexpr int kSlotBits = 12;

  Index slots_[1 << kSlotBits] = {};
  Buffer<Contact> found_{Contact{}};  // The first is what an unused slot names.
  Index size_ = 1;
};

// The ground's points look for no neighbours: no path runs along the ground, and what stands on it finds it.
TREEX_SIMD std::vector<Contact> contacts_of(const PointTree& tree, std::size_t begin, std::size_t end,
                                            Span<Index> supervoxel_of, Span<Label> kinds, float unit, float limit) {
  Contacts contacts;
  std::vector<NearLeaf> near;
  Buffer<Pairs> seen[2];
  for (std::size_t number = begin; number < end; ++number) {
    const Leaf& leaf = tree.leaf(number);
    const int size = tree.size_of(number), halves = 1 + (size > kFloats), split = halves == 2 ? (size + 1) / 2 : size;
    LaneMask looking = 0;
    for (int lane = 0; lane < size; ++lane) looking |= LaneMask{kinds[leaf.row[lane]] != kGround} << lane;
    if (!looking) continue;
    Closest closest[2] = {{leaf, 0, split, limit, seen[0]}, {leaf, split, size - split, limit, seen[1]}};
    for (int half = 0; half < halves; ++half) closest[half].offer(leaf, size);
    const auto farthest = [&] { return greater(closest[0].farthest(), closest[halves - 1].farthest()); };
    for (float searched = -1, reach = 4 * unit; searched < farthest(); reach = lesser(6 * reach, farthest())) {
      tree.find_leaves(tree.box_of(number), reach, near);
      for (const NearLeaf& other : near) {
        if (other.gap <= searched || other.leaf == number) continue;
        const Box box = tree.box_of(other.leaf);
        for (int half = 0; half < halves; ++half)
          if (closest[half].wants(box)) closest[half].offer(tree.leaf(other.leaf), tree.size_of(other.leaf));
      }
      searched = reach;
    }
    for (int half = 0; half < halves; ++half) {
      std::int32_t own[kFloats];
      for (int lane = 0; lane < kFloats; ++lane) own[lane] = std::int32_t(supervoxel_of[leaf.row[half * split + lane]]);
      const LaneMask lanes = half ? looking >> split : looking & first_lanes(split);
      contacts.add(closest[half], own, lanes, supervoxel_of, unit);
    }
  }
  return contacts.found();
}

// Sorts a supervoxel's links, and turns the bits of their strengths into weights.
TREEX_SIMD void merge_links(Link* links, std::size_t count, Buffer<std::int32_t>& ends,
                            Buffer<std::uint32_t>& strengths) {
  const std::size_t padded = (count + kLanes - 1) / kLanes * kLanes;
  ends.resize(greater(ends.size(), padded));
  strengths.resize(ends.size());
  for (std::size_t i = 0; i < padded; ++i) {
    ends[i] = i < count ? std::int32_t(links[i].to - 0x80000000u) : std::numeric_limits<std::int32_t>::max();
    strengths[i] = i < count ? loaded<std::uint32_t>(&links[i].weight) : 0;
  }
  for (std::size_t i = 0; i < count; ++i) links[i].weight = 0;
  // Counting in vectors beats a sort, whose branches can't be foreseen.
  for (std::size_t i = 0; i < count; ++i) {
    const std::int32_t own = ends[i];
    std::uint32_t rank = 0, strength = 0;
    for (std::size_t other = 0; other < padded; ++other) {
      rank += ends[other] < own;
      strength += ends[other] == own ? strengths[other] : 0;
    }
    links[rank] = {Index(own) + 0x80000000u, float(strength) / kStrengthScale};
  }
}

void link_supervoxels(SupervoxelGraph& graph, std::vector<std::vector<Contact>> found, Workers& workers) {
  const std::size_t count = graph.centres.size();
  std::vector<std::atomic<std::int64_t>> cursors(count);
  workers.each(found.size(), 1, [&](std::size_t part) {
    for (const Contact& contact : found[part]) {
      ++cursors[contact.a];
      ++cursors[contact.b];
    }
  });
  graph.starts.assign(count + 1, 0);
  for (std::size_t supervoxel = 0; supervoxel < count; ++supervoxel) {
    graph.starts[supervoxel + 1] = graph.starts[supervoxel] + cursors[supervoxel].load(std::memory_order_relaxed);
    cursors[supervoxel].store(graph.starts[supervoxel], std::memory_order_relaxed);
  }
  // Until they are summed, the weights hold the bits of the strengths.
  graph.links.resize(graph.starts.back());
  workers.each(found.size(), 1, [&](std::size_t part) {
    for (const Contact& contact : found[part]) {
      graph.links[cursors[contact.a]++] = {contact.b, loaded<float>(&contact.strength)};
      graph.links[cursors[contact.b]++] = {contact.a, loaded<float>(&contact.strength)};
    }
    found[part] = std::vector<Contact>();
  });
  trim_heap();
  // A pair of supervoxels may have been met several times. One link takes their sum, and the rest have no weight.
  workers.ranges(count, kSupervoxelGrain, [&](std::size_t begin, std::size_t end, int) {
    Buffer<std::int32_t> ends;
    Buffer<std::uint32_t> strengths;
    for (std::size_t supervoxel = begin; supervoxel < end; ++supervoxel)
      merge_links(graph.links.data() + graph.starts[supervoxel], graph.links_of(supervoxel).size, ends, strengths);
  });
}

}  // namespace

SupervoxelGraph supervoxel_graph(Span<Point> points, Span<Label> kinds, double spacing, double longest_link,
                                 Workers& workers) {
  SupervoxelGraph graph;
  find_supervoxels(graph, points, kinds, spacing, workers);
  std::vector<std::vector<Contact>> found;
  {
    constexpr std::size_t kRun = 512;
    const PointTree tree(points, 1, workers);
    found.resize(tree.leaf_count() / kRun + 1);
    workers.ranges(tree.leaf_count(), kRun, [&](std::size_t begin, std::size_t end, int) {
      found[begin / kRun] = contacts_of(tree, begin, end, graph.supervoxel_of, kinds, squared_ticks(spacing),
                                        squared_ticks(longest_link));
    });
  }
  link_supervoxels(graph, std::move(found), workers);
  return graph;
}

}  // namespace treex
