#include "crowns/edges.hpp"

namespace treex {
namespace {

// What a jump adds to its length, as a share of it. Limbs rise, and jumps into a neighbour's crown run level or down.
constexpr float kLevelCost = 0.9f, kDownwardCost = 5.6f;
constexpr float kFreeDroop = 0.14f;  // The sine of the slope at which a limb may hang for nothing.
constexpr double kJumpGapCost = 0.27;

// Collects edges, so that they are priced in vectors.
class Pricing {
 public:
  Pricing(const LinkNetwork& network, Span<Texture> textures) : network_(network), textures_(textures) {}

  void add(Link& edge, Index from, float strength, Offset d) {
    edges_[size_] = &edge;
    const Texture &start = textures_[from], &end = textures_[edge.to];
    int value = 0;
    const auto keep = [&](auto... values) { ((values_[value++][size_] = values), ...); };
    keep(strength, d.x, d.y, d.z);
    for (const Texture* texture : {&start, &end}) {
      const auto& [xx, yy, zz, xy, xz, yz] = texture->grain;
      keep(xx, yy, zz, xy, xz, yz, texture->crowding, texture->alignment);
    }
    if (++size_ == kLanes) finish();
  }

  TREEX_SIMD void finish() {
    float features[kLinkFeatures][kLanes], lengths[kLanes], factors[2][kLanes], costs[kLanes];
    for (int i = 0; i < kLanes; ++i) {
      const Offset d{values_[1][i], values_[2][i], values_[3][i]};
      const auto row = link_features(values_[0][i], d, texture_at(4, i), texture_at(12, i));
      TREEX_PRAGMA(GCC unroll 16)
      for (std::size_t feature = 0; feature < kLinkFeatures; ++feature) features[feature][i] = row[feature];
      lengths[i] = d.length();
    }
    network_.factors(features, factors);
    FOR_LANES(i) costs[i] = Edge::packed(lengths[i] * factors[0][i], gap_of(values_[0][i]) * factors[1][i]);
    for (int i = 0; i < size_; ++i) edges_[i]->weight = costs[i];
    size_ = 0;
  }

 private:
  Texture texture_at(int first, int i) const {
    const auto* v = values_ + first;
    return {{v[0][i], v[1][i], v[2][i], v[3][i], v[4][i], v[5][i]}, v[6][i], v[7][i]};
  }

  const LinkNetwork& network_;
  Span<Texture> textures_;
  Link* edges_[kLanes];
  float values_[20][kLanes] = {};
  int size_ = 0;
};

}  // namespace

void price_links(SupervoxelGraph& graph, Span<Label> labels, const LinkNetwork& network, Workers& workers) {
  const auto textures = textures_of(graph, workers);
  workers.ranges(labels.size, kSupervoxelGrain, [&](std::size_t begin, std::size_t end, int) {
    Pricing pricing(network, textures);
    for (std::size_t supervoxel = begin; supervoxel < end; ++supervoxel) {
      auto next = graph.starts[supervoxel];
      for (const Link link : graph.links_of(supervoxel)) {
        if (link.weight == 0) continue;
        Link& edge = graph.links[next++] = {link.to, Edge::packed(INFINITY, 0)};
        if (!labels[link.to])
          pricing.add(edge, Index(supervoxel), link.weight,
                      offset_between(graph.centres[supervoxel], graph.centres[link.to]));
      }
      if (next < graph.starts[supervoxel + 1]) graph.links[next].to = kNoIndex;
    }
    pricing.finish();
  });
}

Buffer<ListedEdge> all_edges(const SupervoxelGraph& graph, Workers& workers) {
  const auto textures = textures_of(graph, workers);
  Buffer<ListedEdge> listed;
  for (Index from = 0; from < textures.size(); ++from)
    for (const auto& [to, strength] : graph.links_of(from)) {
      if (strength == 0) continue;
      const Offset d = offset_between(graph.centres[from], graph.centres[to]);
      listed.push_back(
          {from, to, d.length(), gap_of(strength), link_features(strength, d, textures[from], textures[to])});
    }
  return listed;
}

double jump_cost(Point from, Point to, double spacing) {
  const Offset d = offset_between(from, to);
  const double voxels = greater(d.length() / spacing, 1.0), cube = voxels * voxels * voxels;
  const float rise = d.z / d.length();
  const float surcharge = kLevelCost * (1 - greater(rise, 0.f)) + kDownwardCost * greater(-rise - kFreeDroop, 0.f);
  return (d.length() + kJumpGapCost * cube * cube) * (1 + surcharge);
}

}  // namespace treex
