// Numbers that describe cells, for the networks that tell wood from leaves.
#pragma once

#include <cstring>

#include "base/points.hpp"

namespace treex {

// A row for each cell of one level.
struct Traits {
  int level;
  std::size_t width;
  Buffer<float> values;

  Traits(int cell_level, std::size_t cells, std::size_t columns)
      : level(cell_level), width(columns), values(cells * columns) {}
  float* row(std::size_t cell) { return &values[cell * width]; }
  const float* row(std::size_t cell) const { return &values[cell * width]; }
};

// To base 2, and straight between powers of two. Unlike a library's, it is the same on every machine.
inline float rough_log(float value) {
  std::int32_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return float(bits) / (1 << 23) - 127;
}

}  // namespace treex
