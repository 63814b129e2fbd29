// One tree's points as voxels of 5 cm, in cells of twice, four times... that size. Each level is in Morton order, so
// what a cell holds is one run of every level under it. The order of the points changes nothing.
#pragma once

#include <algorithm>
#include <array>

#include "base/floats.hpp"
#include "base/points.hpp"

namespace treex {

constexpr double kWoodVoxel = 0.05;
constexpr int kLevels = 6;
constexpr int kBlockLevel = 2;  // From this level up, cells know their neighbours.

struct Run {
  Index begin, end;
};

// Weighted places, in metres from the tree's first voxel. `extra` is any other amount that adds up.
struct Masses {
  Buffer<float> x, y, z, weight, extra;

  // Kernels may read a vector's length past the last.
  explicit Masses(std::size_t count = 0) {
    for (Buffer<float>* values : {&x, &y, &z, &weight, &extra}) {
      values->resize(count + kFloats);
      std::fill_n(values->data() + count, kFloats, 0.f);
    }
  }
  Index size() const { return static_cast<Index>(x.size() - kFloats); }
};

struct CellLevel {
  // A voxel weighs the root of its number of points, as bark stops more beams than foliage. `extra` counts voxels.
  Masses masses;
  std::vector<Index> parents, first_children, neighbours, first_neighbours;

  Index size() const { return masses.size(); }
  Run children_of(Index cell) const { return {first_children[cell], first_children[cell + 1]}; }
  // The cells that touch it, and itself.
  Span<Index> around(Index cell) const {
    return Span<Index>(neighbours).part(first_neighbours[cell], first_neighbours[cell + 1]);
  }
};

struct NestedCells {
  std::array<CellLevel, kLevels> levels;
  Buffer<Index> voxel_of;  // For each of the tree's rows.
  Buffer<float> heights;   // Each voxel's least, above the ground.

  // `rows` isn't empty.
  NestedCells(Span<Point> points, Span<float> point_heights, Span<Index> rows);

  Run grandchildren_of(int level, Index cell) const {
    const Run children = levels[level].children_of(cell);
    return {levels[level - 1].first_children[children.begin], levels[level - 1].first_children[children.end]};
  }
};

// The masses of the cells of `above`, from those of their children. Weights are over 0.
Masses summed(const Masses& children, const CellLevel& above);

}  // namespace treex
