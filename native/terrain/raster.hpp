// A height raster that exists only in the square blocks that hold points.
#pragma once

#include <array>

#include "base/workers.hpp"

namespace treex {

constexpr int kBlockCells = 16;
constexpr int kBlockNodes = kBlockCells + 1;  // A block has its own copy of the nodes on its far edges.
using Block = std::array<std::int32_t, 2>;

struct Raster {
  Span<Block> blocks;
  Span<double> nodes;  // Heights in metres, by block, x and y.
};

// Each point's height over the bilinear surface of the first raster that has its block, to about a millimetre; NaN if
// none has. The first raster has cells of `cell` metres, and each further one has cells twice as wide.
Buffer<float> heights_above(Span<Point> points, Span<Raster> rasters, double cell, Workers& workers);

}  // namespace treex
