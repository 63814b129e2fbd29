#include "terrain/raster.hpp"

#include "base/key_index.hpp"
#include "base/simd.hpp"
#include "spatial/squares.hpp"

namespace treex {
namespace {

constexpr std::size_t kMostRasters = 16;

// One block of a raster, in ticks.
struct BlockSurface {
  const double* nodes;
  std::int32_t west, south, cell;

  TREEX_SIMD void measure(Span<Point> points, float* heights) const {
    const BlockSurface block = *this;
    const double per_tick = 1.0 / cell;
    TREEX_PRAGMA(omp simd)
    for (std::size_t i = 0; i < points.size; ++i) {
      const std::int32_t east = points[i].x - block.west, north = points[i].y - block.south;
      const auto x = std::int32_t((east + 0.5) * per_tick), y = std::int32_t((north + 0.5) * per_tick);
      const double u = (east - x * block.cell) * per_tick, v = (north - y * block.cell) * per_tick;
      const auto along = [&](int node) { return block.nodes[node] + v * (block.nodes[node + 1] - block.nodes[node]); };
      const double ground = (1 - u) * along(x * kBlockNodes + y) + u * along((x + 1) * kBlockNodes + y);
      // Adding and taking away 12288 rounds to 1/1024 m. The bits below are noise, which no file could compress.
      heights[i] = float(points[i].z * (1 / kTicksPerMetre) - ground + 12288) - 12288;
    }
  }
};

}  // namespace

Buffer<float> heights_above(Span<Point> points, Span<Raster> rasters, double cell, Workers& workers) {
  require(rasters.size > 0 && rasters.size <= kMostRasters, "there are too many rasters, or none");
  to_ticks(cell * (1 << (rasters.size - 1)));  // It refuses cells that are too wide.
  const std::int32_t finest = to_ticks(cell);
  std::vector<KeyIndex> indices(rasters.size);
  for (std::size_t i = 0; i < rasters.size; ++i) {
    require(rasters[i].nodes.size == rasters[i].blocks.size * kBlockNodes * kBlockNodes, "each block needs its nodes");
    for (const Block& block : rasters[i].blocks) indices[i].add(cell_key(block[0], block[1]));
  }
  Buffer<float> heights(points.size);
  const auto measure = [&](std::int32_t x, std::int32_t y, std::size_t first, std::size_t last) {
    for (std::size_t i = 0; i < rasters.size; ++i, x >>= 1, y >>= 1) {
      const std::size_t block = indices[i].find(cell_key(x, y));
      if (block == kNoIndex) continue;
      const std::int32_t ticks = finest << i, side = ticks * kBlockCells;
      const BlockSurface surface{&rasters[i].nodes[block * kBlockNodes * kBlockNodes], x * side, y * side, ticks};
      return surface.measure(points.part(first, last), &heights[first]);
    }
    std::fill(heights.data() + first, heights.data() + last, NAN);
  };
  workers.ranges(points.size, kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    for_each_run(points, begin, end, finest * kBlockCells, measure);
  });
  return heights;
}

}  // namespace treex
