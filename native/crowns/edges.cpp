#include "crowns/edges.hpp"

namespace treex {
namespace {

// Limbs rise. Paths into a neighbour's crown run level or down.
constexpr float kLevelCost = 0.9f;
constexpr float kDownwardCost = 5.6f;
constexpr float kFreeDroop = 0.14f;  // The sine of the slope at which a limb may hang for nothing.

// A path along a limb is cheap, and one that leaves it sideways isn't.
constexpr float kAlongGrainCost = 0.15f;
constexpr float kAcrossGrainCost = 2.4f;
constexpr float kHalfGrainStrength = 2.3f;  // A link this strong counts half as much for the grain as the strongest.

// Thick foliage would otherwise be an easier way than a bare limb.
constexpr float kLoneCrowding = 0.22f;
constexpr float kUsualCrowd = 80;  // The summed strength of a supervoxel's links.

constexpr float kGapCost = 0.19f;  // For a link of strength 1. It rises as the sixth power of a gap.
constexpr float kGapSlopeShare = 3;
constexpr double kJumpGapCost = 0.27;

// The directions in which a supervoxel's links run, as their second moments.
struct Grain {
  float xx, yy, zz, xy, xz, yz;

  static Grain of(Offset d) { return {d.x * d.x, d.y * d.y, d.z * d.z, d.x * d.y, d.x * d.z, d.y * d.z}; }

  void add(const Grain& other, float strength) {
    const float share = strength / (strength + kHalfGrainStrength);
    xx += share * other.xx;
    yy += share * other.yy;
    zz += share * other.zz;
    xy += share * other.xy;
    xz += share * other.xz;
    yz += share * other.yz;
  }

  Grain normalised() const {
    const float share = 1 / (xx + yy + zz + 1e-9f);
    return {xx * share, yy * share, zz * share, xy * share, xz * share, yz * share};
  }

  // Once it is normalised: 1 if all of the grain runs in this direction, and 0 if none does.
  float share_along(Offset direction) const {
    const Grain d = of(direction);
    const float along = xx * d.xx + yy * d.yy + zz * d.zz + 2 * (xy * d.xy + xz * d.xz + yz * d.yz);
    return along / (direction.dot(direction) + 1e-9f);
  }
};

struct Texture {
  Grain grain;  // Of the supervoxel and its neighbours.
  float crowd;
};

Buffer<Texture> textures_of(const SupervoxelGraph& graph, Workers& workers) {
  Buffer<Grain> own(graph.centres.size());
  workers.each(own.size(), kSupervoxelGrain, [&](std::size_t supervoxel) {
    Grain grain{};
    for (const Link link : graph.links_of(supervoxel))
      grain.add(Grain::of(offset_between(graph.centres[supervoxel], graph.centres[link.to])), link.weight);
    own[supervoxel] = grain;
  });
  Buffer<Texture> textures(own.size());
  workers.each(own.size(), kSupervoxelGrain, [&](std::size_t supervoxel) {
    Texture texture{own[supervoxel], 0};
    for (const Link link : graph.links_of(supervoxel)) {
      texture.grain.add(own[link.to], link.weight);
      texture.crowd += link.weight;
    }
    textures[supervoxel] = {texture.grain.normalised(), texture.crowd};
  });
  return textures;
}

float slope_surcharge(Offset d) {
  const float rise = d.z / d.length();
  return kLevelCost * (1 - greater(rise, 0.f)) + kDownwardCost * greater(-rise - kFreeDroop, 0.f);
}

// Collects edges, so that they are priced in vectors.
class Pricing {
 public:
  void add(Link& edge, float weight, Offset d, const Texture& from, const Texture& to) {
    edges_[size_] = &edge;
    const Grain &a = from.grain, &b = to.grain;
    int value = 0;
    for (const float own : {weight, d.x, d.y, d.z, from.crowd + to.crowd, a.xx + b.xx, a.yy + b.yy, a.zz + b.zz,
                            a.xy + b.xy, a.xz + b.xz, a.yz + b.yz})
      values_[value++][size_] = own;
    if (++size_ == kAtOnce) finish();
  }

  TREEX_SIMD void finish() {
    float costs[kAtOnce];
    const auto& [weights, x, y, z, crowds, xx, yy, zz, xy, xz, yz] = values_;
    for (std::size_t i = 0; i < size_; ++i) {
      const Offset d{x[i], y[i], z[i]};
      const float slope = slope_surcharge(d);
      const float across = greater(1 - Grain{xx[i], yy[i], zz[i], xy[i], xz[i], yz[i]}.share_along(d) / 2, 0.f);
      const float grain = kAlongGrainCost + kAcrossGrainCost * across * across * std::sqrt(across);
      const float crowding = std::sqrt(kLoneCrowding + crowds[i] / (2 * kUsualCrowd));
      const float gap = kGapCost / (weights[i] * std::sqrt(weights[i]));
      costs[i] = Edge::packed(d.length() * (1 + slope) * grain * crowding,
                              gap * (1 + kGapSlopeShare * slope) * (1 + across * across));
    }
    for (std::size_t i = 0; i < size_; ++i) edges_[i]->weight = costs[i];
    size_ = 0;
  }

 private:
  static constexpr std::size_t kAtOnce = 128;

  Link* edges_[kAtOnce];
  float values_[11][kAtOnce];
  std::size_t size_ = 0;
};

}  // namespace

void price_links(SupervoxelGraph& graph, Span<Label> labels, Workers& workers) {
  const auto textures = textures_of(graph, workers);
  workers.ranges(labels.size, kSupervoxelGrain, [&](std::size_t begin, std::size_t end, int) {
    Pricing pricing;
    for (std::size_t supervoxel = begin; supervoxel < end; ++supervoxel) {
      auto next = graph.starts[supervoxel];
      for (const Link link : graph.links_of(supervoxel)) {
        if (link.weight == 0) continue;
        Link& edge = graph.links[next++] = {link.to, Edge::packed(INFINITY, 0)};
        if (!labels[link.to])
          pricing.add(edge, link.weight, offset_between(graph.centres[supervoxel], graph.centres[link.to]),
                      textures[supervoxel], textures[link.to]);
      }
      if (next < graph.starts[supervoxel + 1]) graph.links[next].to = kNoIndex;
    }
    pricing.finish();
  });
}

Buffer<ListedEdge> all_edges(SupervoxelGraph& graph, Workers& workers) {
  const std::vector<Label> none(graph.centres.size(), 0);
  price_links(graph, none, workers);
  Buffer<ListedEdge> listed;
  for (Index supervoxel = 0; supervoxel < none.size(); ++supervoxel)
    for (auto at = graph.starts[supervoxel]; at < graph.starts[supervoxel + 1] && graph.links[at].to != kNoIndex; ++at)
      listed.push_back({supervoxel, Edge::of(graph.links[at])});
  return listed;
}

double jump_cost(Point from, Point to, double spacing) {
  const Offset d = offset_between(from, to);
  const double voxels = greater(d.length() / spacing, 1.0), cube = voxels * voxels * voxels;
  return (d.length() + kJumpGapCost * cube * cube) * (1 + slope_surcharge(d));
}

}  // namespace treex
