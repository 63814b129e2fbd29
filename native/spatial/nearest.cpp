#include "spatial/nearest.hpp"

#include <bitset>

namespace treex {

TREEX_SIMD void NearestPoints::measure(const PointTree& tree, Point place) {
  distances_.resize(leaves_.size() * kLanes);
  const float z_weight = tree.z_weight();
  for (std::size_t i = 0; i < leaves_.size(); ++i) {
    const Leaf& leaf = tree.leaf(leaves_[i].leaf);
    const int size = tree.size_of(leaves_[i].leaf);
    float* distances = &distances_[i * kLanes];
    FOR_LANES(lane) distances[lane] = greater(squared_distance(leaf, lane, place, z_weight), lane < size ? 0.f : kFar);
  }
}

TREEX_SIMD std::size_t NearestPoints::count_within(float reach) const {
  alignas(64) std::int32_t counts[kLanes] = {};
  for (std::size_t i = 0; i < distances_.size(); i += kLanes) {
    FOR_LANES(lane) counts[lane] += distances_[i + lane] <= reach;
  }
  return lane_sum(counts);
}

TREEX_SIMD LaneMask NearestPoints::lanes_found(std::size_t i) const {
  const float* distances = &distances_[i * kLanes];
  const float reach = reach_;
  LaneMask within = 0;
  REDUCE_LANES(lane, | : within) within |= kLaneBit[lane] & -LaneMask(distances[lane] <= reach);
  return within;
}

void NearestPoints::find(const PointTree& tree, Point place, std::size_t k) {
  float enough = std::clamp(reach_ * 1.2f, 1e4f, 1e9f), too_little = -1;
  std::size_t count = 0;
  for (k = std::min(k, tree.size());; too_little = enough, enough *= 1.7f) {
    tree.find_leaves({place, place}, enough, leaves_);
    measure(tree, place);
    if ((count = count_within(enough)) >= k) break;
  }
  // Bisection with vector counts beats a selection algorithm, whose branches can't be predicted.
  while (count > k) {
    const float middle = too_little < 0 && enough < 1 ? 0 : (greater(too_little, 0.f) + enough) / 2;
    if (middle <= too_little || middle >= enough) break;
    const std::size_t within = count_within(middle);
    if (within >= k) {
      enough = middle;
      count = within;
    } else {
      too_little = middle;
    }
  }
  reach_ = enough;
}

Buffer<std::uint8_t> has_neighbours(Span<Point> points, double radius, std::size_t others, Workers& workers) {
  const PointTree tree(points, 1, workers);
  const float reach = squared_ticks(radius);
  Buffer<std::uint8_t> result(points.size);
  workers.ranges(tree.leaf_count(), 256, [&](std::size_t begin, std::size_t end, int) {
    std::vector<NearLeaf> scratch;
    for (std::size_t number = begin; number < end; ++number) {
      const Leaf& leaf = tree.leaf(number);
      for (int lane = 0; lane < tree.size_of(number); ++lane) {
        std::size_t count = 0;
        for (int other = 0; other < tree.size_of(number) && count <= others; ++other)
          count += squared_distance(leaf, other, leaf[lane], 1) <= reach;
        if (count <= others) {
          count = 0;
          tree.for_each_within(leaf[lane], reach, scratch, [&](Point, Index) { ++count; });
        }
        result[leaf.row[lane]] = count > others;
      }
    }
  });
  return result;
}

Buffer<std::uint8_t> peel_lonely(Span<Point> points, Span<Index> doubted, Span<double> radii, std::size_t others,
                                 int rounds, Workers& workers) {
  require(radii.size == doubted.size, "each doubted point needs a radius");
  for (std::size_t i = 0; i < doubted.size; ++i)
    require(doubted[i] < points.size && radii[i] > 0 && radii[i] <= 100, "a doubted row or its radius is out of range");
  const PointTree tree(points, 1, workers);
  std::vector<Index> slot_of(points.size);  // The leaf's number times kLanes, plus the lane.
  workers.each(tree.leaf_count(), 1024, [&](std::size_t leaf) {
    for (int lane = 0; lane < tree.size_of(leaf); ++lane)
      slot_of[tree.leaf(leaf).row[lane]] = Index(leaf * kLanes + lane);
  });
  std::vector<LaneMask> gone(tree.leaf_count(), 0);
  std::vector<std::uint8_t> is_stale(tree.leaf_count(), true);  // Whether a leaf's points may have lost company.
  Buffer<std::uint8_t> lonely(doubted.size, 0);
  const double widest = radii.size ? *std::max_element(radii.begin(), radii.end()) : 0;
  std::vector<NearLeaf> near_the_gone;
  for (int round = 0; round < rounds; ++round) {
    workers.ranges(doubted.size, 1024, [&](std::size_t begin, std::size_t end, int) {
      std::vector<NearLeaf> near;
      for (std::size_t i = begin; i < end; ++i) {
        const Index own = slot_of[doubted[i]] / kLanes;
        if (lonely[i] || !is_stale[own]) continue;
        const Point place = points[doubted[i]];
        const float reach = squared_ticks(radii[i]);
        const auto company_in = [&](Index leaf) {
          return std::bitset<kLanes>(tree.lanes_within(leaf, place, reach) & ~gone[leaf]).count();
        };
        std::size_t count = company_in(own);
        if (count > others) continue;
        tree.find_leaves({place, place}, reach, near);
        for (auto other = near.begin(); other != near.end() && count <= others; ++other)
          count += other->leaf == own ? 0 : company_in(other->leaf);
        lonely[i] = count <= others;
      }
    });
    std::fill(is_stale.begin(), is_stale.end(), false);
    for (std::size_t i = 0; i < doubted.size; ++i) {
      if (!lonely[i]) continue;
      const Index slot = slot_of[doubted[i]];
      if (std::exchange(gone[slot / kLanes], gone[slot / kLanes] | kLaneBit[slot % kLanes]) & kLaneBit[slot % kLanes])
        continue;
      tree.find_leaves({points[doubted[i]], points[doubted[i]]}, squared_ticks(widest), near_the_gone);
      for (const NearLeaf& other : near_the_gone) is_stale[other.leaf] = true;
    }
  }
  return lonely;
}

std::vector<double> kth_distances(Span<Point> points, Span<Point> places, std::size_t k, Workers& workers) {
  require(k > 0 && (points.size > 0 || places.size == 0), "a distance needs at least one point");
  const PointTree tree(points, 1, workers);
  std::vector<double> distances(places.size);
  workers.ranges(places.size, 256, [&](std::size_t begin, std::size_t end, int) {
    NearestPoints nearest;
    for (std::size_t i = begin; i < end; ++i) {
      float furthest = 0;
      nearest.find(tree, places[i], k);
      nearest.for_each(tree, [&](Point, Index, float squared) { furthest = greater(furthest, squared); });
      distances[i] = std::sqrt(furthest) / kTicksPerMetre;
    }
  });
  return distances;
}

Buffer<Index> nearest_rows(Span<Point> points, Span<Point> places, double radius, Workers& workers) {
  return nearest_rows(PointTree(points, 1, workers), places, radius, [](Index) { return true; }, workers);
}

}  // namespace treex
