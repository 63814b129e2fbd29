#include "crowns/piece_graph.hpp"

#include <array>
#include <numeric>
#include <utility>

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
constexpr double kStrengthScale = 1e12;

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

void find_pieces(PieceGraph& graph, Span<Point> points, Span<Label> kinds, double spacing, Workers& workers) {
  const Voxels voxels =
      voxelise(points, {}, kCellVoxels * to_ticks(spacing) / kTicksPerMetre, Pick::kLowest, true, workers);
  const Groups<Index> cells{voxels.members, voxels.starts};
  std::vector<Index> first(cells.size() + 1, 0);
  graph.piece_of.resize(points.size);
  workers.ranges(cells.size(), 1024, [&](std::size_t begin, std::size_t end, int) {
    std::vector<Index> queue;
    for (std::size_t cell = begin; cell < end; ++cell)
      first[cell + 1] = split_cell(
          points, kinds, cells[cell],
          squared_ticks((cells[cell].size <= kFewPoints ? kSparseTouchingVoxels : kTouchingVoxels) * spacing),
          graph.piece_of, queue);
  });
  std::partial_sum(first.begin(), first.end(), first.begin());
  graph.centres.resize(first.back());
  graph.first_row.resize(first.back());
  workers.ranges(cells.size(), 1024, [&](std::size_t begin, std::size_t end, int) {
    std::vector<std::array<std::int64_t, 4>> sums;
    for (std::size_t cell = begin; cell < end; ++cell) {
      sums.assign(first[cell + 1] - first[cell], {});
      for (const Index row : cells[cell]) {
        auto& sum = sums[graph.piece_of[row]];
        graph.piece_of[row] += first[cell];
        if (sum[3]++ == 0) graph.first_row[graph.piece_of[row]] = row;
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

// For each point of a leaf, the least squared distances seen so far, ascending. The first is to itself.
struct alignas(64) Closest {
  float distance[kNeighbours + 1][kLanes];
};

struct alignas(64) Pairs {
  float distance[kLanes];
  Index row;
};

// Offers every point of `other` to every point of `own`, and keeps the distances for the second pass.
TREEX_SIMD void offer_leaf(const Leaf& own, const Leaf& other, int size, Closest& result, Buffer<Pairs>& seen) {
  Closest closest = result;
  for (int from = 0; from < size; ++from) {
    Pairs pairs;
    const Point p = other[from];
    LaneMask nearer = 0;
    REDUCE_LANES(lane, | : nearer) {
      pairs.distance[lane] = squared_distance(own, lane, p, 1);
      nearer |= -LaneMask(pairs.distance[lane] <= closest.distance[kNeighbours][lane]);
    }
    if (!nearer) continue;
    pairs.row = other.row[from];
    seen.push_back(pairs);
    for (auto& rank : closest.distance) {
      FOR_LANES(lane) {
        const float held = rank[lane], offered = pairs.distance[lane];
        rank[lane] = lesser(held, offered);
        pairs.distance[lane] = greater(held, offered);
      }
    }
  }
  result = closest;
}

// The lanes for which a pair is among the nearest and leaves their own piece.
TREEX_SIMD LaneMask crossing_lanes(const Pairs& pairs, const Closest& closest, const Index* own_pieces, Index piece) {
  LaneMask lanes = 0;
  REDUCE_LANES(lane, | : lanes) {
    lanes |= kLaneBit[lane] &
             -LaneMask((pairs.distance[lane] <= closest.distance[kNeighbours][lane]) & (own_pieces[lane] != piece));
  }
  return lanes;
}

struct Contact {
  Index a, b;
  std::uint64_t strength;
};

std::vector<Contact> contacts_of(const PointTree& tree, std::size_t begin, std::size_t end, Span<Index> piece_of,
                                 double spacing, float limit) {
  const float unit = squared_ticks(spacing);
  std::vector<Contact> contacts;
  KeyIndex index;
  std::vector<NearLeaf> near;
  Buffer<Pairs> seen;
  for (std::size_t number = begin; number < end; ++number) {
    const Leaf& leaf = tree.leaf(number);
    const Box box = tree.box_of(number);
    Closest closest;
    std::fill_n(&closest.distance[0][0], (kNeighbours + 1) * kLanes, limit);
    const auto farthest = [&] {
      return *std::max_element(closest.distance[kNeighbours], closest.distance[kNeighbours] + kLanes);
    };
    seen.clear();
    offer_leaf(leaf, leaf, tree.size_of(number), closest, seen);
    for (float searched = -1, reach = 4 * unit; searched < farthest(); reach = lesser(6 * reach, farthest())) {
      tree.find_leaves(box, reach, near);
      for (const NearLeaf& other : near)
        if (other.gap > searched && other.leaf != number)
          offer_leaf(leaf, tree.leaf(other.leaf), tree.size_of(other.leaf), closest, seen);
      searched = reach;
    }
    Index own[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) own[lane] = piece_of[leaf.row[lane]];
    for (const Pairs& pairs : seen) {
      const Index piece = piece_of[pairs.row];
      for (LaneMask lanes = crossing_lanes(pairs, closest, own, piece) & tree.lanes_of(number); lanes;) {
        const int lane = pop_lane(lanes);
        const Index a = lesser(own[lane], piece), b = greater(own[lane], piece),
                    at = index.add(std::uint64_t{a} << 32 | b);
        if (at == contacts.size()) contacts.push_back({a, b, 0});
        const float local = greater(unit, closest.distance[kNeighbours][lane] * kSpacingShare);
        const double closeness = local / greater(pairs.distance[lane], 0.64f * local);
        contacts[at].strength += static_cast<std::int64_t>(closeness * closeness * kStrengthScale) + 1;
      }
    }
  }
  contacts.shrink_to_fit();
  return contacts;
}

void link_pieces(PieceGraph& graph, std::vector<std::vector<Contact>> found, Workers& workers) {
  const std::size_t count = graph.centres.size();
  std::vector<std::atomic<std::int64_t>> cursors(count);
  workers.each(found.size(), 1, [&](std::size_t part) {
    for (const Contact& contact : found[part]) {
      ++cursors[contact.a];
      ++cursors[contact.b];
    }
  });
  graph.starts.assign(count + 1, 0);
  for (std::size_t piece = 0; piece < count; ++piece) {
    graph.starts[piece + 1] = graph.starts[piece] + cursors[piece].load(std::memory_order_relaxed);
    cursors[piece].store(graph.starts[piece], std::memory_order_relaxed);
  }
  struct Half {
    Index to;
    std::uint64_t strength;
  };
  Buffer<Half> halves(graph.starts.back());
  workers.each(found.size(), 1, [&](std::size_t part) {
    for (const Contact& contact : found[part]) {
      halves[cursors[contact.a]++] = {contact.b, contact.strength};
      halves[cursors[contact.b]++] = {contact.a, contact.strength};
    }
    found[part] = std::vector<Contact>();
  });
  // A pair of pieces may have been met from several runs of leaves. The first link takes their sum; the rest stay at 0.
  graph.links.resize(halves.size());
  workers.each(count, kPieceGrain, [&](std::size_t piece) {
    const auto begin = graph.starts[piece], end = graph.starts[piece + 1];
    std::sort(halves.begin() + begin, halves.begin() + end, [](const Half& a, const Half& b) { return a.to < b.to; });
    for (auto i = end - 1; i >= begin; --i) {
      if (i > begin && halves[i - 1].to == halves[i].to) halves[i - 1].strength += std::exchange(halves[i].strength, 0);
      graph.links[i] = {halves[i].to, float(double(halves[i].strength) / kStrengthScale)};
    }
  });
}

}  // namespace

PieceGraph piece_graph(Span<Point> points, Span<Label> kinds, double spacing, double longest_link, Workers& workers) {
  PieceGraph graph;
  find_pieces(graph, points, kinds, spacing, workers);
  std::vector<std::vector<Contact>> found;
  {
    constexpr std::size_t kRun = 512;
    const PointTree tree(points, 1, workers);
    found.resize(tree.leaf_count() / kRun + 1);
    workers.ranges(tree.leaf_count(), kRun, [&](std::size_t begin, std::size_t end, int) {
      found[begin / kRun] = contacts_of(tree, begin, end, graph.piece_of, spacing, squared_ticks(longest_link));
    });
  }
  link_pieces(graph, std::move(found), workers);
  return graph;
}

}  // namespace treex
