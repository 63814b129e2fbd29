// From a file's own coordinates to ticks around a local origin.
#pragma once

#include <array>
#include <optional>

#include "base/floats.hpp"
#include "base/workers.hpp"

namespace treex {

using Vector3 = std::array<double, 3>;

// One coordinate of all points, read where it lies: doubles, or whole numbers with a scale and an offset.
struct Column {
  const char* first;
  std::ptrdiff_t stride;
  std::optional<std::array<double, 2>> scaling;

  double operator[](std::size_t row) const {
    const char* at = first + stride * static_cast<std::ptrdiff_t>(row);
    return scaling ? loaded<std::int32_t>(at) * (*scaling)[0] + (*scaling)[1] : loaded<double>(at);
  }

  void read(std::size_t begin, std::size_t end, double* into) const {
    const Column column = *this;  // The compiler can then tell that writing changes none of it.
    for (std::size_t row = begin; row < end; ++row) *into++ = column[row];
  }
};

struct Coordinates {
  std::array<Column, 3> columns;
  std::size_t size;
  Span<bool> skip;  // Empty, or true for the rows that take no part.

  Vector3 operator[](std::size_t row) const { return {columns[0][row], columns[1][row], columns[2][row]}; }
};

// One occupied square of a coarse grid. All doubles, so that it is one row of an array.
struct OccupiedCell {
  double column, row, count, lowest;
};

// The occupied squares of side `side`, sorted. Rows that aren't finite are passed over.
std::vector<OccupiedCell> count_occupancy(const Coordinates& xyz, double side, Workers& workers);

// For each row, the value given to its square, or -1.
Buffer<std::int32_t> look_up_cells(const Coordinates& xyz, double side, Span<std::array<std::int32_t, 2>> cells,
                                   Span<std::int32_t> values, Workers& workers);

// The given rows, or all, in ticks. Coordinates out of range are clamped.
Buffer<Point> quantise(const Coordinates& xyz, const Span<Index>* rows, Vector3 origin, Vector3 metres_per_unit,
                       Workers& workers);

}  // namespace treex
