#include "terrain/raster.hpp"

#include "base/key_index.hpp"

namespace treex {

std::vector<Block> occupied_blocks(Span<Point> points, double cell, Workers& workers) {
  const CellOf block_of(double(to_ticks(cell)) * kBlockCells);
  std::vector<std::vector<Block>> found(points.size / kPointGrain + 1);
  workers.ranges(points.size, kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    KeyIndex seen;
    std::vector<Block>& own = found[begin / kPointGrain];
    std::uint64_t current = 0;
    for (const Point& p : points.part(begin, end)) {
      const Block block{block_of(p.x), block_of(p.y)};
      const std::uint64_t key = cell_key(block[0], block[1]);
      if (key != current && seen.add(current = key) == own.size()) own.push_back(block);
    }
  });
  Buffer<std::uint64_t> keys;
  for (const auto& own : found)
    for (const Block& block : own) keys.push_back(cell_key(block[0], block[1]));
  parallel_sort(keys, workers);
  std::vector<Block> blocks;
  for (const std::uint64_t key : keys)
    blocks.push_back({std::int32_t(Index(key >> 32) ^ 0x80000000u), std::int32_t(Index(key) ^ 0x80000000u)});
  blocks.erase(std::unique(blocks.begin(), blocks.end()), blocks.end());
  return blocks;
}

Buffer<float> heights_above(Span<Point> points, Span<Block> blocks, Span<double> nodes, double cell, Workers& workers) {
  require(nodes.size == blocks.size * kBlockNodes * kBlockNodes, "each block needs its nodes");
  const std::int64_t ticks = to_ticks(cell);
  const double per_tick = 1.0 / double(ticks);
  const CellOf cell_of{double(ticks)};
  KeyIndex index;
  for (const Block& block : blocks) index.add(cell_key(block[0], block[1]));
  Buffer<float> heights(points.size);
  workers.ranges(points.size, kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    std::uint64_t current = 0;
    Index block = kNoIndex;
    for (std::size_t i = begin; i < end; ++i) {
      const Point p = points[i];
      const std::int32_t x = cell_of(p.x), y = cell_of(p.y), in_x = x & (kBlockCells - 1), in_y = y & (kBlockCells - 1);
      const std::uint64_t key = cell_key((x - in_x) / kBlockCells, (y - in_y) / kBlockCells);
      if (key != current) block = index.find(current = key);
      if (block == kNoIndex) {
        heights[i] = NAN;
        continue;
      }
      const double* west = &nodes[(std::size_t{block} * kBlockNodes + in_x) * kBlockNodes + in_y];
      const double* east = west + kBlockNodes;
      const double u = double(p.x - x * ticks) * per_tick, v = double(p.y - y * ticks) * per_tick;
      const double ground = (1 - u) * (west[0] + v * (west[1] - west[0])) + u * (east[0] + v * (east[1] - east[0]));
      // Adding and taking away 12288 rounds to 1/1024 m. The bits below are noise, which no file could compress.
      heights[i] = float(p.z * (1 / kTicksPerMetre) - ground + 12288) - 12288;
    }
  });
  return heights;
}

}  // namespace treex
