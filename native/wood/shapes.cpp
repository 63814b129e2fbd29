#include "wood/shapes.hpp"

#include <algorithm>

#include "base/simd.hpp"

namespace treex {
namespace {

// Cells that are described at once. Each has a lane to itself, so the width changes no sum.
constexpr int kBatch = 8;
#define FOR_BATCH(lane) TREEX_PRAGMA(omp simd) for (int lane = 0; lane < kBatch; ++lane)
constexpr float kTiny = 1e-12f;

struct alignas(32) Batch {
  float x[kBatch], y[kBatch], z[kBatch];
};

struct alignas(32) Moments {
  float weight[kBatch], extra[kBatch], x[kBatch], y[kBatch], z[kBatch];
  float xx[kBatch], xy[kBatch], xz[kBatch], yy[kBatch], yz[kBatch], zz[kBatch];
};

// The masses in a block and those that touch it.
class Nearby {
 public:
  void gather(const NestedCells& cells, int level, Index block, const Masses& all) {
    count_ = 0;
    for (const Index other : cells.levels[level].around(block)) {
      const Run run = cells.grandchildren_of(level, other);
      for (Index i = run.begin; i < run.end; ++i, ++count_) {
        own_.x[count_] = all.x[i];
        own_.y[count_] = all.y[i];
        own_.z[count_] = all.z[i];
        own_.weight[count_] = all.weight[i];
        own_.extra[count_] = all.extra[i];
      }
    }
  }

  // Measures how far each mass lies from the box of a batch.
  void approach(const Batch& batch) {
    const auto [west, east] = std::minmax_element(batch.x, batch.x + kBatch);
    const auto [south, north] = std::minmax_element(batch.y, batch.y + kBatch);
    const auto [bottom, top] = std::minmax_element(batch.z, batch.z + kBatch);
    const float low[] = {*west, *south, *bottom}, high[] = {*east, *north, *top};
    const float *x = own_.x.data(), *y = own_.y.data(), *z = own_.z.data();
    TREEX_PRAGMA(omp simd)
    for (std::size_t i = 0; i < count_; ++i) {
      const auto gap = [&](int axis, float at) { return greater(greater(low[axis] - at, at - high[axis]), 0.f); };
      const float dx = gap(0, x[i]), dy = gap(1, y[i]), dz = gap(2, z[i]);
      gaps_[i] = dx * dx + dy * dy + dz * dz;
    }
  }

  Moments moments(const Batch& batch, float radius) {
    const float reach = radius * radius;
    std::size_t near = 0;
    for (std::size_t i = 0; i < count_; ++i) {
      rows_[near] = static_cast<std::uint16_t>(i);
      near += gaps_[i] < reach;
    }
    Moments sums{};
    for (std::size_t k = 0; k < near; ++k) {
      const std::size_t i = rows_[k];
      const float x = own_.x[i], y = own_.y[i], z = own_.z[i], weight = own_.weight[i], extra = own_.extra[i];
      FOR_BATCH(lane) {
        const float dx = x - batch.x[lane], dy = y - batch.y[lane], dz = z - batch.z[lane];
        const float share = greater(reach - (dx * dx + dy * dy + dz * dz), 0.f), w = share * weight;
        const float wx = w * dx, wy = w * dy, wz = w * dz;
        sums.weight[lane] += w;
        sums.extra[lane] += share * extra;
        sums.x[lane] += wx;
        sums.y[lane] += wy;
        sums.z[lane] += wz;
        sums.xx[lane] += wx * dx;
        sums.xy[lane] += wx * dy;
        sums.xz[lane] += wx * dz;
        sums.yy[lane] += wy * dy;
        sums.yz[lane] += wy * dz;
        sums.zz[lane] += wz * dz;
      }
    }
    return sums;
  }

 private:
  static constexpr std::size_t kMost = 27 * 64;
  Masses own_{kMost};
  std::size_t count_ = 0;
  float gaps_[kMost];
  std::uint16_t rows_[kMost];
};

void describe(const Moments& sums, float radius, float (&traits)[kShapeTraits][kBatch]) {
  FOR_BATCH(lane) {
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
    traits[0][lane] = rough_log(weight / (radius * radius));
    traits[1][lane] = rough_log(sums.extra[lane] / weight + kTiny);
    traits[2][lane] = root(most);
    traits[3][lane] = root(half + apart);
    traits[4][lane] = root(half - apart);
    traits[5][lane] = root(zz);
    traits[6][lane] = root((xz * xz + yz * yz + zz * zz) / squares);
    traits[7][lane] = root(off);
    traits[8][lane] = root(off - (px * px + py * py + pz * pz) / squares);
    traits[9][lane] = z;
  }
}

TREEX_SIMD void describe_blocks(const NestedCells& cells, const Masses& masses, Span<float> radii, Nearby& nearby,
                                Traits& result) {
  const Masses& places = cells.levels[result.level].masses;
  const int block_level = result.level + kBlockLevel;
  for (Index block = 0; block < cells.levels[block_level].size(); ++block) {
    nearby.gather(cells, block_level, block, masses);
    const Run run = cells.grandchildren_of(block_level, block);
    for (Index first = run.begin; first < run.end; first += kBatch) {
      Batch batch;
      for (int lane = 0; lane < kBatch; ++lane) {
        const Index cell = lesser<Index>(first + lane, run.end - 1);
        batch.x[lane] = places.x[cell];
        batch.y[lane] = places.y[cell];
        batch.z[lane] = places.z[cell];
      }
      nearby.approach(batch);
      for (std::size_t i = 0; i < radii.size; ++i) {
        alignas(32) float traits[kShapeTraits][kBatch];
        describe(nearby.moments(batch, radii[i]), radii[i], traits);
        for (Index lane = 0; lane < lesser<Index>(kBatch, run.end - first); ++lane) {
          float* row = result.row(first + lane) + i * kShapeTraits;
          for (std::size_t trait = 0; trait < kShapeTraits; ++trait) row[trait] = traits[trait][lane];
        }
      }
    }
  }
}

}  // namespace

Traits shapes_around(const NestedCells& cells, int level, const Masses& masses, const std::vector<float>& radii) {
  Traits result(level, masses.size(), radii.size() * kShapeTraits);
  Nearby nearby;
  describe_blocks(cells, masses, radii, nearby, result);
  return result;
}

}  // namespace treex
