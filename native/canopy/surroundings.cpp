#include "canopy/surroundings.hpp"

namespace treex {
namespace {

// Terms are summed as integers, so the order of the leaves, which differs from tile to tile, can't change them.
constexpr float kUnit = 64;
constexpr Index kHeaviest = 1024;
constexpr float kSoftening = 400 * 400;  // Squared ticks: a point on the axis has no direction.
constexpr float kPrior = 1.5f;           // A ring with fewer points than this has a weak direction.
constexpr float kAmountScale = 0.8f;

// Unsigned, so that a sum beyond any real scan wraps round instead of being undefined.
struct alignas(32) Sums {
  std::uint32_t term[8];
  float operator[](int which) const { return float(static_cast<std::int32_t>(term[which])) / kUnit; }
};

TREEX_SIMD void add_leaves(const Surroundings::Scale& scale, Span<NearLeaf> leaves, Point place, Sums* sums) {
  const int rings = int(scale.squared_rings.size()) - 1, levels = int(scale.levels.size()) - 1;
  for (const NearLeaf& near : leaves) {
    const Leaf& leaf = scale.tree.leaf(near.leaf);
    const float* weights = scale.weights[near.leaf].data();
    alignas(64) float squared[kLanes], dz[kLanes];
    alignas(64) std::int32_t ring[kLanes], level[kLanes], terms[kTerms][kLanes];
    FOR_LANES(lane) {
      const auto dx = float(leaf.x[lane] - place.x), dy = float(leaf.y[lane] - place.y);
      dz[lane] = float(leaf.z[lane] - place.z);
      squared[lane] = dx * dx + dy * dy;
      const float inverse = 1 / std::sqrt(squared[lane] + kSoftening), cos = dx * inverse, sin = dy * inverse;
      const float weight = weights[lane] * kUnit;
      terms[0][lane] = std::int32_t(weight);
      terms[1][lane] = std::int32_t(weight * cos);
      terms[2][lane] = std::int32_t(weight * sin);
      terms[3][lane] = std::int32_t(weight * (cos * cos - sin * sin));
      terms[4][lane] = std::int32_t(weight * 2 * cos * sin);
      ring[lane] = level[lane] = -1;
    }
    for (const float edge : scale.squared_rings) FOR_LANES(lane) ring[lane] += squared[lane] >= edge;
    for (const float edge : scale.levels) FOR_LANES(lane) level[lane] += dz[lane] >= edge;
    LaneMask inside = 0;
    REDUCE_LANES(lane, | : inside) {
      const bool binned = (ring[lane] >= 0) & (ring[lane] < rings) & (level[lane] >= 0) & (level[lane] < levels);
      inside |= kLaneBit[lane] & -LaneMask(binned & (weights[lane] > 0));
    }
    while (inside) {
      const int lane = pop_lane(inside);
      Sums& bin = sums[level[lane] * rings + ring[lane]];
      for (std::size_t term = 0; term < kTerms; ++term) bin.term[term] += std::uint32_t(terms[term][lane]);
    }
  }
}

// The frame's x points to where most lies, and its y to the heavier side in the last scale.
Frame normalise(const std::vector<Sums>& sums, std::size_t last_scale, float* row) {
  float x = 0, y = 0, far_x = 0, far_y = 0;
  for (std::size_t bin = 0; bin < sums.size(); ++bin) {
    float* terms = row + bin * kTerms;
    const float amount = greater(sums[bin][0], 0.f), share = 1 / (amount + kPrior);
    terms[0] = kAmountScale * (std::sqrt(std::sqrt(amount + 1)) - 1);
    for (int term = 1; term < int(kTerms); ++term) terms[term] = sums[bin][term] * share;
    (bin < last_scale ? x : far_x) += terms[1] * terms[0];
    (bin < last_scale ? y : far_y) += terms[2] * terms[0];
  }
  x += 0.1f * far_x;
  y += 0.1f * far_y;
  const float length = std::sqrt(x * x + y * y);
  Frame frame = length > 0 ? Frame{x / length, y / length, 1} : Frame{1, 0, 1};
  if (far_y * frame.cos < far_x * frame.sin) frame.mirror = -1;
  const float cos2 = frame.cos * frame.cos - frame.sin * frame.sin, sin2 = 2 * frame.cos * frame.sin;
  const auto turn = [&](float* pair, float cos, float sin) {
    const float along = pair[0] * cos + pair[1] * sin;
    pair[1] = (pair[1] * cos - pair[0] * sin) * frame.mirror;
    pair[0] = along;
  };
  for (std::size_t bin = 0; bin < sums.size(); ++bin) {
    turn(row + bin * kTerms + 1, frame.cos, frame.sin);
    turn(row + bin * kTerms + 3, cos2, sin2);
  }
  return frame;
}

std::vector<float> edges_in_ticks(Span<double> metres) {
  require(metres.size >= 2 && metres.size <= 64, "a scale needs 2 to 64 edges");
  std::vector<float> edges;
  for (const double edge : metres) {
    require(std::abs(edge) <= 1000, "an edge is out of range");
    edges.push_back(float(std::round(edge * kTicksPerMetre)));
  }
  require(std::is_sorted(edges.begin(), edges.end()), "edges must ascend");
  return edges;
}

}  // namespace

void Surroundings::add_scale(Span<Point> points, Span<Index> weights, Span<double> rings, Span<double> levels,
                             Workers& workers) {
  require(weights.size == points.size, "each point needs a weight");
  Scale scale{PointTree(points, 1, workers), {}, edges_in_ticks(rings), edges_in_ticks(levels), bins_};
  for (float& edge : scale.squared_rings) edge *= edge;
  scale.weights.resize(scale.tree.leaf_count());
  workers.each(scale.weights.size(), 1024, [&](std::size_t leaf) {
    for (int lane = 0; lane < scale.tree.size_of(leaf); ++lane)
      scale.weights[leaf][lane] = float(lesser(weights[scale.tree.leaf(leaf).row[lane]], kHeaviest));
  });
  bins_ += (rings.size - 1) * (levels.size - 1);
  scales_.push_back(std::move(scale));
}

Surroundings::Descriptions Surroundings::describe(Span<Point> places, Workers& workers) const {
  require(!scales_.empty(), "there is no scale to describe by");
  Descriptions result{Buffer<float>(places.size * width()), Buffer<Frame>(places.size)};
  workers.ranges(places.size, 128, [&](std::size_t begin, std::size_t end, int) {
    std::vector<NearLeaf> leaves;
    std::vector<Sums> sums;
    for (std::size_t i = begin; i < end; ++i) {
      const Point p = places[i];
      sums.assign(bins_, {});
      for (const Scale& scale : scales_) {
        const Box column{{p.x, p.y, p.z + std::int32_t(scale.levels.front())},
                         {p.x, p.y, p.z + std::int32_t(scale.levels.back())}};
        scale.tree.find_leaves(column, scale.squared_rings.back(), leaves);
        add_leaves(scale, leaves, p, sums.data() + scale.first_bin);
      }
      result.frames[i] = normalise(sums, scales_.back().first_bin, result.terms.data() + i * width());
    }
  });
  return result;
}

}  // namespace treex
