#include "canopy/canopy_surface.hpp"

#include "base/simd.hpp"

namespace treex {
namespace {

constexpr int kBits = 5, kSide = 1 << kBits, kArea = kSide * kSide;  // Of a block, in pixels.
constexpr std::int32_t kDeepestPit = 20000;                          // Ticks under the highest neighbour.

}  // namespace

CanopySurface::CanopySurface(Span<Point> points, Span<Index> strays, Workers& workers) {
  std::vector<bool> is_stray(points.size, false);
  for (const Index row : strays) {
    require(row < points.size, "a stray names a row that doesn't exist");
    is_stray[row] = true;
  }
  const CellOf pixel_of(kPixel);
  const auto block_of = [&](std::size_t row) {
    return is_stray[row] ? kLeaveOut : cell_key(pixel_of(points[row].x) >> kBits, pixel_of(points[row].y) >> kBits);
  };
  const Grouping groups = group_rows(points.size, block_of, workers);
  for (const std::uint64_t key : groups.keys) blocks_.add(key);
  levels_.assign(blocks_.size() * kArea, kUnscanned);
  workers.each(blocks_.size(), 1, [&](std::size_t block) {
    for (auto i = groups.starts[block]; i < groups.starts[block + 1]; ++i) {
      const Point p = points[groups.rows[i]];
      auto& level = levels_[block * kArea + (pixel_of(p.x) & (kSide - 1)) * kSide + (pixel_of(p.y) & (kSide - 1))];
      level = greater(level, p.z);
    }
  });
  smooth(false, workers);
  smooth(true, workers);
}

// Each pixel gets the mean of itself and its neighbours, none of which counts as deeper than a pit.
void CanopySurface::smooth(bool gaps_only, Workers& workers) {
  Buffer<std::int32_t> smoothed(levels_.size());
  workers.each(blocks_.size(), 4, [&](std::size_t block) {
    const std::uint64_t key = blocks_.keys()[block];
    const auto first = [](std::uint64_t half) { return std::int32_t(std::uint32_t(half) ^ 0x80000000u) * kSide - 1; };
    Window window{first(key >> 32), first(key), kSide + 2, {}};
    fill(window);
    for (int pixel = 0; pixel < kArea; ++pixel) {
      const std::int32_t* middle = &window.levels[(pixel / kSide + 1) * window.side + pixel % kSide + 1];
      std::int32_t& result = smoothed[block * kArea + pixel] = *middle;
      if (gaps_only && result != kUnscanned) continue;
      std::int32_t around[9], highest = kUnscanned, depths = 0, count = 0;
      for (int i = 0; i < 9; ++i) highest = greater(highest, around[i] = middle[(i / 3 - 1) * window.side + i % 3 - 1]);
      for (const std::int32_t level : around)
        if (level != kUnscanned) {
          depths += lesser(highest - level, kDeepestPit);
          ++count;
        }
      if (count) result = highest - depths / count;
    }
  });
  levels_ = std::move(smoothed);
}

void CanopySurface::fill(Window& window) const {
  const std::int32_t end_x = window.first_x + window.side, end_y = window.first_y + window.side;
  window.levels.assign(window.side * window.side, kUnscanned);
  for (auto block_x = window.first_x >> kBits; block_x * kSide < end_x; ++block_x)
    for (auto block_y = window.first_y >> kBits; block_y * kSide < end_y; ++block_y) {
      const Index block = blocks_.find(cell_key(block_x, block_y));
      if (block == kNoIndex) continue;
      const auto from = greater(block_y * kSide, window.first_y), to = lesser((block_y + 1) * kSide, end_y);
      for (auto x = greater(block_x * kSide, window.first_x); x < lesser((block_x + 1) * kSide, end_x); ++x)
        std::copy_n(&levels_[std::size_t{block} * kArea + (x & (kSide - 1)) * kSide + (from & (kSide - 1))], to - from,
                    &window.levels[(x - window.first_x) * window.side + from - window.first_y]);
    }
}

}  // namespace treex
