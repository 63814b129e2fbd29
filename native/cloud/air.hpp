// A first look at the air over and in a scan, on cubes of 1 m. It needs no search for neighbours, so it is quick.
#pragma once

#include "base/workers.hpp"

namespace treex::air {

// Metres, and so cubes too.
constexpr int kBlock = 8;
constexpr int kCanopyCell = 3;  // The canopy's top at a place is the highest point in 3 by 3 such squares.
constexpr int kSky = 3;         // The sky begins this far over the canopy.
constexpr int kWidestSwarm = 4;

constexpr int kCellsAcross = 5;  // A cube counts the cells of 20 cm that hold points.

// All doubles, so that it is one row of an array.
struct BlockAir {
  double area;             // The square metres that hold points.
  double volume;           // The cubic metres from the lowest cube of each column up to the block's top.
  double most_dust;        // Points per cubic metre. This counts thin vegetation too.
  double reaches_the_sky;  // 1 if the top of one of its squares lies in the sky, and else 0.
};

struct Air {
  std::vector<std::uint64_t> block_keys;  // Ascending.
  std::vector<BlockAir> blocks;
  // The keys of the squares whose top is narrow, hangs over empty air and lies above the canopy. They ascend.
  std::vector<std::uint64_t> hanging_squares;
};

Air look_at_air(Span<Point> points, Workers& workers);

}  // namespace treex::air
