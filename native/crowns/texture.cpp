#include "crowns/texture.hpp"

namespace treex {
namespace {

constexpr float kHalfGrainStrength = 2.3f;  // A link this strong counts half as much for the grain as the strongest.

void add(Grain& sum, const Grain& other, float strength) {
  const float share = strength / (strength + kHalfGrainStrength);
  sum.xx += share * other.xx;
  sum.yy += share * other.yy;
  sum.zz += share * other.zz;
  sum.xy += share * other.xy;
  sum.xz += share * other.xz;
  sum.yz += share * other.yz;
}

Grain normalised(const Grain& sum) {
  const float share = 1 / (sum.xx + sum.yy + sum.zz + 1e-9f);
  return {sum.xx * share, sum.yy * share, sum.zz * share, sum.xy * share, sum.xz * share, sum.yz * share};
}

}  // namespace

Buffer<Texture> textures_of(const SupervoxelGraph& graph, Workers& workers) {
  Buffer<Grain> grains(graph.centres.size());
  workers.each(grains.size(), kSupervoxelGrain, [&](std::size_t supervoxel) {
    Grain grain{};
    for (const Link link : graph.links_of(supervoxel))
      add(grain, Grain::of(offset_between(graph.centres[supervoxel], graph.centres[link.to])), link.weight);
    grains[supervoxel] = grain;
  });
  Buffer<Texture> textures(grains.size());
  workers.each(grains.size(), kSupervoxelGrain, [&](std::size_t supervoxel) {
    Grain sum = grains[supervoxel];
    float strength = 0;
    for (const Link link : graph.links_of(supervoxel)) {
      add(sum, grains[link.to], link.weight);
      strength += link.weight;
    }
    const Grain grain = normalised(sum);
    textures[supervoxel] = {grain, rough_log(1 + strength), grain.likeness(grain)};
  });
  return textures;
}

}  // namespace treex
