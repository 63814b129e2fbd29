#include "wood/shapes.hpp"

#include <memory>
#include <utility>

namespace treex {
namespace {

constexpr float kTiny = 1e-12f;

// Cells that are described at once. Each has a lane to itself.
struct Batch {
  float x[kFloats], y[kFloats], z[kFloats];
};

struct Moments {
  float weight[kFloats], extra[kFloats], x[kFloats], y[kFloats], z[kFloats];
  float xx[kFloats], xy[kFloats], xz[kFloats], yy[kFloats], yz[kFloats], zz[kFloats];
};

// The masses in a block and those that touch it.
class Nearby {
 public:
  void gather(const NestedCells& cells, int level, Index block, const Masses& all) {
    count_ = 0;
    for (const Index other : cells.levels[level].around(block)) {
      const Run run = cells.grandchildren_of(level, other);
      for (Index from = run.begin, to = count_; from < run.end; from += kFloats, to += kFloats) {
        store_floats(x_ + to, load_floats(&all.x[from]));
        store_floats(y_ + to, load_floats(&all.y[from]));
        store_floats(z_ + to, load_floats(&all.z[from]));
        store_floats(weight_ + to, load_floats(&all.weight[from]));
        store_floats(extra_ + to, load_floats(&all.extra[from]));
      }
      count_ += run.end - run.begin;
    }
    for (float* axis : {x_, y_, z_}) std::fill_n(axis + count_, kWord, 1e9f);
  }

  Moments moments(const Batch& batch, float radius) {
    const float reach = radius * radius;
    const Floats none{};
    const std::size_t near = keep_within(batch, reach);
    Floats weight = none, extra = none, x = none, y = none, z = none;
    Floats xx = none, xy = none, xz = none, yy = none, yz = none, zz = none;
    // Two passes, as one has more sums than AVX2 has registers to spare.
    const Floats at_x = load_floats(batch.x), at_y = load_floats(batch.y), at_z = load_floats(batch.z);
    for (std::size_t k = 0; k < near; ++k) {
      const std::size_t i = rows_[k];
      const Floats dx = x_[i] - at_x, dy = y_[i] - at_y, dz = z_[i] - at_z;
      const Floats share = at_least_zero(reach - (dx * dx + dy * dy + dz * dz)), w = share * weight_[i];
      store_floats(weights_[k], w);
      weight += w;
      extra += share * extra_[i];
    }
    for (std::size_t k = 0; k < near; ++k) {
      const std::size_t i = rows_[k];
      const Floats dx = x_[i] - at_x, dy = y_[i] - at_y, dz = z_[i] - at_z;
      const Floats w = load_floats(weights_[k]), wx = w * dx, wy = w * dy, wz = w * dz;
      x += wx;
      y += wy;
      z += wz;
      xx += wx * dx;
      xy += wx * dy;
      xz += wx * dz;
      yy += wy * dy;
      yz += wy * dz;
      zz += wz * dz;
    }
    const Floats sums[] = {weight, extra, x, y, z, xx, xy, xz, yy, yz, zz};
    Moments result;
    std::memcpy(&result, sums, sizeof result);
    return result;
  }

 private:
  // Lists the masses within reach of the batch's box.
  std::size_t keep_within(const Batch& batch, float reach) {
    const auto ends = [](const float* values) {
      float low = values[0], high = low;
      for (int lane = 1; lane < kFloats; ++lane) low = lesser(low, values[lane]), high = greater(high, values[lane]);
      return std::pair{low, high};
    };
    const auto gap = [](const float* values, const std::pair<float, float>& box) {
      const Floats at = load_floats(values), beyond = at_least_zero(box.first - at) + at_least_zero(at - box.second);
      return beyond * beyond;
    };
    const auto x = ends(batch.x), y = ends(batch.y), z = ends(batch.z);
    std::size_t near = 0;
    for (Index first = 0; first < count_; first += kWord) {
      LaneMask within = 0;
      for (Index lane = 0, i = first; lane < kWord; lane += kFloats, i += kFloats)
        within |= negative_lanes(gap(x_ + i, x) + gap(y_ + i, y) + gap(z_ + i, z) - reach) << lane;
      while (within) rows_[near++] = static_cast<std::uint16_t>(first + pop_lane(within));
    }
    return near;
  }

  static constexpr Index kWord = 32, kMost = 27 * 64 + kWord;
  Index count_ = 0;
  alignas(32) float x_[kMost], y_[kMost], z_[kMost], weight_[kMost], extra_[kMost], weights_[kMost][kFloats];
  std::uint16_t rows_[kMost];
};

void describe(const Moments& sums, float radius, float (&features)[kShapeFeatures][kFloats]) {
  FOR_FLOATS(lane) {
    const float weight = sums.weight[lane] + kTiny, first = 1 / (weight * radius), second = first / radius;
    const float x = sums.x[lane] * first, y = sums.y[lane] * first, z = sums.z[lane] * first;
    const float xx = sums.xx[lane] * second - x * x, xy = sums.xy[lane] * second - x * y;
    const float xz = sums.xz[lane] * second - x * z, yy = sums.yy[lane] * second - y * y;
    const float yz = sums.yz[lane] * second - y * z, zz = sums.zz[lane] * second - z * z;
    const float trace = xx + yy + zz, squares = xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz) + kTiny;
    const float minors = (trace * trace - squares) / 2;
    const float determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz);
    // Newton's steps come down on the largest eigenvalue, and the other two solve a quadratic.
    float most = std::sqrt(squares);
    TREEX_PRAGMA(GCC unroll 3)
    for (int step = 0; step < 3; ++step)
      most -= (((most - trace) * most + minors) * most - determinant) /
              greater((3 * most - 2 * trace) * most + minors, 1e-3f * squares);
    const float half = (trace - most) / 2, apart = std::sqrt(greater(half * half - minors + 2 * half * most, 0.f));
    const float px = xx * x + xy * y + xz * z, py = xy * x + yy * y + yz * z, pz = xz * x + yz * y + zz * z;
    const float off = x * x + y * y + z * z;
    const auto root = [](float value) { return std::sqrt(greater(value, 0.f)); };
    features[0][lane] = rough_log2(weight / (radius * radius));
    features[1][lane] = rough_log2(sums.extra[lane] / weight + kTiny);
    features[2][lane] = root(most);
    features[3][lane] = root(half + apart);
    features[4][lane] = root(half - apart);
    features[5][lane] = root(zz);
    features[6][lane] = root((xz * xz + yz * yz + zz * zz) / squares);
    features[7][lane] = root(off);
    features[8][lane] = root(off - (px * px + py * py + pz * pz) / squares);
    features[9][lane] = z;
  }
}

TREEX_SIMD void describe_blocks(const NestedCells& cells, const Masses& masses, Span<float> radii, Nearby& nearby,
                                Features& result) {
  const Masses& places = cells.levels[result.level].masses;
  const int block_level = result.level + kBlockLevel;
  for (Index block = 0; block < cells.levels[block_level].size(); ++block) {
    nearby.gather(cells, block_level, block, masses);
    const Run run = cells.grandchildren_of(block_level, block);
    for (Index first = run.begin; first < run.end; first += kFloats) {
      Batch batch;
      for (int lane = 0; lane < kFloats; ++lane) {
        const Index cell = lesser<Index>(first + lane, run.end - 1);
        batch.x[lane] = places.x[cell];
        batch.y[lane] = places.y[cell];
        batch.z[lane] = places.z[cell];
      }
      for (std::size_t i = 0; i < radii.size; ++i) {
        alignas(32) float features[kShapeFeatures][kFloats];
        describe(nearby.moments(batch, radii[i]), radii[i], features);
        for (Index lane = 0; lane < lesser<Index>(kFloats, run.end - first); ++lane) {
          float* row = result.row(first + lane) + i * kShapeFeatures;
          for (std::size_t feature = 0; feature < kShapeFeatures; ++feature) row[feature] = features[feature][lane];
        }
      }
    }
  }
}

}  // namespace

Features shapes_around(const NestedCells& cells, int level, const Masses& masses, const std::vector<float>& radii) {
  Features result(level, masses.size(), radii.size() * kShapeFeatures);
  const std::unique_ptr<Nearby> nearby(new Nearby);  // Too large for some threads' stacks.
  describe_blocks(cells, masses, radii, *nearby, result);
  return result;
}

}  // namespace treex
