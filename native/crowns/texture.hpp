// How the points lie round each supervoxel, and what a network reads of a link between two.
// Changing any of it means training the costs again.
#pragma once

#include <array>

#include "base/rough_math.hpp"
#include "crowns/supervoxels.hpp"

namespace treex {

// In metres.
struct Offset {
  float x, y, z;

  float dot(Offset other) const { return x * other.x + y * other.y + z * other.z; }
  // Never quite 0, as two supervoxels may share a centre.
  float length() const { return std::sqrt(dot(*this) + 1e-8f); }
};

inline Offset offset_between(Point from, Point to) {
  constexpr auto metres = float(1 / kTicksPerMetre);
  return {float(to.x - from.x) * metres, float(to.y - from.y) * metres, float(to.z - from.z) * metres};
}

// The directions in which a supervoxel's links run, as their second moments.
struct Grain {
  float xx, yy, zz, xy, xz, yz;

  static Grain of(Offset d) { return {d.x * d.x, d.y * d.y, d.z * d.z, d.x * d.y, d.x * d.z, d.y * d.z}; }

  // For two of trace 1: 1 if both run in one direction, and 0 if they cross.
  float likeness(const Grain& other) const {
    return xx * other.xx + yy * other.yy + zz * other.zz + 2 * (xy * other.xy + xz * other.xz + yz * other.yz);
  }
};

struct Texture {
  Grain grain;      // Of the supervoxel and its neighbours, with a trace of 1.
  float crowding;   // The logarithm of the summed strength of its links.
  float alignment;  // The grain's likeness to itself: 1 along a twig, and a third in thick foliage.
};

Buffer<Texture> textures_of(const SupervoxelGraph& graph, Workers& workers);

constexpr std::size_t kLinkFeatures = 12;

inline std::array<float, kLinkFeatures> link_features(float strength, Offset d, const Texture& from,
                                                      const Texture& to) {
  const float metres = d.length(), per_metre = 1 / metres;
  const Offset direction{d.x * per_metre, d.y * per_metre, d.z * per_metre};
  const Grain way = Grain::of(direction);
  return {rough_log(metres + 0.05f),
          rough_log(strength + 0.01f),
          direction.z,
          from.grain.likeness(way),
          to.grain.likeness(way),
          from.grain.likeness(to.grain),
          from.crowding,
          to.crowding,
          from.alignment,
          to.alignment,
          from.grain.zz,
          to.grain.zz};
}

}  // namespace treex
