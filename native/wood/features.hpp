// Numbers that describe cells, for the networks that tell wood from leaves.
#pragma once

#include <cstring>

#include "base/points.hpp"

namespace treex {

// A row for each cell of one level.
struct Features {
  static constexpr std::size_t kSpare =
      4;  // Rows are copied in pieces of this many, so a copy needs that room after it.
  int level;
  std::size_t width;
  Buffer<float> values;

  Features(int cell_level, std::size_t cells, std::size_t columns)
      : level(cell_level), width(columns), values(cells * columns + kSpare) {}
  float* row(std::size_t cell) { return &values[cell * width]; }

  float* write(std::size_t cell, float* into) const {
    for (std::size_t i = 0; i < width; i += kSpare)
      std::memcpy(into + i, &values[cell * width + i], kSpare * sizeof(float));
    return into + width;
  }
};

// Straight between powers of two. Unlike a library's, it is the same on every machine.
inline float rough_log2(float value) {
  std::int32_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return float(bits) / (1 << 23) - 127;
}

}  // namespace treex
