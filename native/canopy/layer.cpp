#include "canopy/layer.hpp"

#include "base/simd.hpp"

namespace treex {
namespace {

// A block of results that stays in registers.
constexpr std::size_t kRows = 6, kVectors = 2, kColumns = kVectors * kLanes;

// `panel` holds kColumns biases, then as many weights for each input.
TREEX_SIMD void multiply(const float* const (&rows)[kRows], std::size_t width, const float* panel,
                         float (&result)[kRows][kColumns]) {
  alignas(64) float sums[kRows][kColumns];
  for (auto& row : sums) std::copy_n(panel, kColumns, row);
  for (std::size_t input = 0; input < width; ++input) {
    const float* weights = panel + (input + 1) * kColumns;
    TREEX_PRAGMA(GCC unroll 6)
    for (std::size_t row = 0; row < kRows; ++row) {
      const float value = rows[row][input];
      TREEX_PRAGMA(GCC unroll 2)
      for (std::size_t at = 0; at < kColumns; at += kLanes) {
        FOR_LANES(lane) sums[row][at + lane] += value * weights[at + lane];
      }
    }
  }
  std::copy_n(&sums[0][0], kRows * kColumns, &result[0][0]);
}

}  // namespace

Buffer<float> apply_layer(Span<float> inputs, Span<float> weights, Span<float> biases, bool rectify, Workers& workers) {
  const std::size_t outputs = biases.size, width = outputs ? weights.size / outputs : 0;
  require(width > 0 && width * outputs == weights.size && inputs.size % width == 0, "the layer's sizes don't agree");
  const std::size_t count = inputs.size / width, panel_size = (width + 1) * kColumns;
  Buffer<float> panels((outputs + kColumns - 1) / kColumns * panel_size, 0.f), result(count * outputs);
  for (std::size_t output = 0; output < outputs; ++output) {
    float* column = panels.data() + output / kColumns * panel_size + output % kColumns;
    column[0] = biases[output];
    for (std::size_t input = 0; input < width; ++input)
      column[(input + 1) * kColumns] = weights[input * outputs + output];
  }
  workers.ranges(count, 16 * kRows, [&](std::size_t begin, std::size_t end, int) {
    for (std::size_t column = 0; column < outputs; column += kColumns)
      for (std::size_t first = begin; first < end; first += kRows) {
        const float* rows[kRows];
        for (std::size_t row = 0; row < kRows; ++row) rows[row] = &inputs[lesser(first + row, end - 1) * width];
        alignas(64) float block[kRows][kColumns];
        multiply(rows, width, panels.data() + column / kColumns * panel_size, block);
        for (std::size_t row = 0; row < lesser(kRows, end - first); ++row)
          for (std::size_t i = 0; i < lesser(kColumns, outputs - column); ++i)
            result[(first + row) * outputs + column + i] = rectify ? greater(block[row][i], 0.f) : block[row][i];
      }
  });
  return result;
}

}  // namespace treex
