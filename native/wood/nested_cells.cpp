#include "wood/nested_cells.hpp"

#include <algorithm>
#include <bitset>
#include <utility>

#include "base/key_index.hpp"
#include "base/morton.hpp"
#include "base/simd.hpp"

namespace treex {
namespace {

constexpr int kBlockBits = 3 * kBlockLevel;  // A block's voxels are the bits of one word.
constexpr float kHighest = 200;

// The occupied cells of one level, in Morton order.
struct Lattice {
  std::vector<Point> cells;

  static std::uint64_t order_of(Point cell) {
    const auto bits = [](std::int32_t at) { return spread_bits(std::uint32_t(at) & 0x1FFFFF); };
    return bits(cell.x) << 2 | bits(cell.y) << 1 | bits(cell.z);
  }

  void find_neighbours(CellLevel& level) const {
    KeyIndex index;
    for (const Point cell : cells) index.add(cell_key(cell.x, cell.y, cell.z));
    level.first_neighbours.assign(1, 0);
    for (const Point cell : cells) {
      for (int x = cell.x - 1; x <= cell.x + 1; ++x)
        for (int y = cell.y - 1; y <= cell.y + 1; ++y)
          for (int z = cell.z - 1; z <= cell.z + 1; ++z)
            if (const Index other = index.find(cell_key(x, y, z)); other != kNoIndex) level.neighbours.push_back(other);
      level.first_neighbours.push_back(static_cast<Index>(level.neighbours.size()));
    }
  }

  Lattice coarser(CellLevel& own, CellLevel& above) const {
    Lattice result;
    for (Index i = 0; i < cells.size(); ++i) {
      const Point cell{cells[i].x >> 1, cells[i].y >> 1, cells[i].z >> 1};
      if (i == 0 || cell < result.cells.back() || result.cells.back() < cell) {
        result.cells.push_back(cell);
        above.first_children.push_back(i);
      }
      own.parents.push_back(static_cast<Index>(result.cells.size() - 1));
    }
    above.first_children.push_back(static_cast<Index>(cells.size()));
    return result;
  }
};

struct Block {
  Point cell;
  Index first_voxel;
  std::uint64_t occupied;
};

// Leaves in `places` each point's block, shifted left, and its voxel's bit there.
std::vector<Block> find_blocks(Span<Point> points, Buffer<Index>& places) {
  const CellOf cell_of(to_ticks(kWoodVoxel));
  const auto bits = [](std::int32_t at) { return Index((at & 1) | (at & 2) << 2); };
  KeyIndex index;
  std::vector<Block> blocks;
  for (std::size_t i = 0; i < points.size; ++i) {
    const std::int32_t x = cell_of(points[i].x), y = cell_of(points[i].y), z = cell_of(points[i].z);
    const Point cell{x >> kBlockLevel, y >> kBlockLevel, z >> kBlockLevel};
    const Index block = index.add(cell_key(cell.x, cell.y, cell.z)), bit = bits(x) << 2 | bits(y) << 1 | bits(z);
    if (block == blocks.size()) blocks.push_back({cell, 0, 0});
    blocks[block].occupied |= std::uint64_t{1} << bit;
    places[i] = block << kBlockBits | bit;
  }
  require(blocks.size() < Index{1} << (32 - kBlockBits), "a tree fills too much space");
  return blocks;
}

TREEX_SIMD void number_voxels(const std::vector<Block>& blocks, Buffer<Index>& places) {
  for (Index& place : places) {
    const Block& block = blocks[place >> kBlockBits];
    const std::uint64_t before = block.occupied & ((std::uint64_t{1} << (place & 63)) - 1);
    place = block.first_voxel + static_cast<Index>(std::bitset<64>(before).count());
  }
}

// Orders the blocks, and fills in the two levels that lie within them.
Lattice nest_blocks(std::vector<Block>& blocks, std::array<CellLevel, kLevels>& levels) {
  std::vector<std::pair<std::uint64_t, Index>> order;
  for (Index i = 0; i < blocks.size(); ++i) order.emplace_back(Lattice::order_of(blocks[i].cell), i);
  std::sort(order.begin(), order.end());
  Lattice lattice;
  const auto count = [&](int level) { return static_cast<Index>(levels[level].parents.size()); };
  for (const auto& entry : order) {
    Block& block = blocks[entry.second];
    block.first_voxel = count(0);
    levels[2].first_children.push_back(count(1));
    for (std::uint64_t left = block.occupied; left; left >>= 8) {
      if (!(left & 255)) continue;
      levels[1].first_children.push_back(count(0));
      for (std::uint64_t voxels = left & 255; voxels; voxels &= voxels - 1) levels[0].parents.push_back(count(1));
      levels[1].parents.push_back(static_cast<Index>(lattice.cells.size()));
    }
    lattice.cells.push_back(block.cell);
  }
  levels[1].first_children.push_back(count(0));
  levels[2].first_children.push_back(count(1));
  return lattice;
}

}  // namespace

NestedCells::NestedCells(Span<Point> points, Span<float> point_heights, Span<Index> rows) : voxel_of(rows.size) {
  Buffer<Point> own(rows.size);
  for (std::size_t i = 0; i < rows.size; ++i) {
    require(rows[i] < points.size, "no such row");
    own[i] = points[rows[i]];
  }
  std::vector<Block> blocks = find_blocks(own, voxel_of);
  Lattice lattice = nest_blocks(blocks, levels);
  number_voxels(blocks, voxel_of);

  struct Sum {
    std::int64_t x = 0, y = 0, z = 0;
    Index count = 0;
    float height = kHighest;
  };
  std::vector<Sum> sums(levels[0].parents.size());
  for (std::size_t i = 0; i < rows.size; ++i) {
    Sum& sum = sums[voxel_of[i]];
    sum.x += own[i].x;
    sum.y += own[i].y;
    sum.z += own[i].z;
    ++sum.count;
    sum.height = lesser(point_heights[rows[i]], sum.height);  // NaN loses.
  }
  Masses& voxels = levels[0].masses = Masses(sums.size());
  heights.resize(sums.size());
  const Sum first = sums[0];
  for (std::size_t i = 0; i < sums.size(); ++i) {
    const auto metres = [&](std::int64_t sum, std::int64_t origin) {
      return float((double(sum) / sums[i].count - double(origin) / first.count) / kTicksPerMetre);
    };
    voxels.x[i] = metres(sums[i].x, first.x);
    voxels.y[i] = metres(sums[i].y, first.y);
    voxels.z[i] = metres(sums[i].z, first.z);
    voxels.weight[i] = std::sqrt(float(sums[i].count));
    voxels.extra[i] = 1;
    heights[i] = greater(sums[i].height, -kHighest);
  }
  for (int level = 1; level < kLevels; ++level) {
    if (level > kBlockLevel) lattice = lattice.coarser(levels[level - 1], levels[level]);
    if (level >= kBlockLevel) lattice.find_neighbours(levels[level]);
    levels[level].masses = summed(levels[level - 1].masses, levels[level]);
  }
}

Masses summed(const Masses& children, const CellLevel& above) {
  Masses result(above.first_children.size() - 1);
  for (Index cell = 0; cell < result.size(); ++cell) {
    const Run run = above.children_of(cell);
    double x = 0, y = 0, z = 0, weight = 0, extra = 0;
    for (Index i = run.begin; i < run.end; ++i) {
      const double own = children.weight[i];
      x += own * children.x[i];
      y += own * children.y[i];
      z += own * children.z[i];
      weight += own;
      extra += children.extra[i];
    }
    result.x[cell] = float(x / weight);
    result.y[cell] = float(y / weight);
    result.z[cell] = float(z / weight);
    result.weight[cell] = float(weight);
    result.extra[cell] = float(extra);
  }
  return result;
}

}  // namespace treex
