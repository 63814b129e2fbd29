// A height raster that exists only in the square blocks that hold points.
#pragma once

#include <array>

#include "base/workers.hpp"

namespace treex {

constexpr int kBlockCells = 16;
constexpr int kBlockNodes = kBlockCells + 1;  // A block has its own copy of the nodes on its far edges.
using Block = std::array<std::int32_t, 2>;

// The blocks of a raster with cells of `cell` metres that hold points, sorted.
std::vector<Block> occupied_blocks(Span<Point> points, double cell, Workers& workers);

// Each point's height over the bilinear surface, to about a millimetre; NaN outside the blocks.
// `nodes` holds heights in metres, by block, x and y.
Buffer<float> heights_above(Span<Point> points, Span<Block> blocks, Span<double> nodes, double cell, Workers& workers);

}  // namespace treex
