#include "canopy/layer.hpp"

#include "base/simd.hpp"

namespace treex {
namespace {

// A block of results that stays in the sixteen registers of AVX2.
constexpr std::size_t kRows = 6;

// A panel holds kLanes biases, then as many weights for each input.
TREEX_SIMD void multiply(const float* rows, std::size_t count, std::size_t width, const float* panel, float least,
                         float* results, std::size_t columns, std::size_t stride) {
  for (std::size_t first = 0; first < count; first += kRows) {
    const float* own[kRows];
    for (std::size_t row = 0; row < kRows; ++row) own[row] = rows + lesser(first + row, count - 1) * width;
    alignas(64) float sums[kRows][kLanes];
    TREEX_PRAGMA(GCC unroll 6)
    for (auto& row : sums) {
      FOR_LANES(lane) row[lane] = panel[lane];
    }
    for (std::size_t input = 0; input < width; ++input) {
      const float* weights = panel + (input + 1) * kLanes;
      TREEX_PRAGMA(GCC unroll 6)
      for (std::size_t row = 0; row < kRows; ++row) {
        const float value = own[row][input];
        FOR_LANES(lane) sums[row][lane] += value * weights[lane];
      }
    }
    alignas(64) float block[kRows][kLanes];
    TREEX_PRAGMA(GCC unroll 6)
    for (std::size_t row = 0; row < kRows; ++row) {
      FOR_LANES(lane) block[row][lane] = greater(sums[row][lane], least);
    }
    for (std::size_t row = 0; row < lesser(kRows, count - first); ++row) {
      float* result = results + (first + row) * stride;
      if (columns == kLanes) {
        FOR_LANES(lane) result[lane] = block[row][lane];
      } else {
        for (std::size_t i = 0; i < columns; ++i) result[i] = block[row][i];
      }
    }
  }
}

}  // namespace

Layer::Layer(Span<float> weights, Span<float> biases, bool rectify)
    : outputs_(biases.size), inputs_(outputs_ ? weights.size / outputs_ : 0), rectify_(rectify) {
  require(inputs_ > 0 && inputs_ * outputs_ == weights.size, "the layer's sizes don't agree");
  const std::size_t panel_size = (inputs_ + 1) * kLanes;
  panels_.assign((outputs_ + kLanes - 1) / kLanes * panel_size, 0.f);
  for (std::size_t output = 0; output < outputs_; ++output) {
    float* column = panels_.data() + output / kLanes * panel_size + output % kLanes;
    column[0] = biases[output];
    for (std::size_t input = 0; input < inputs_; ++input)
      column[(input + 1) * kLanes] = weights[input * outputs_ + output];
  }
}

void Layer::apply(const float* rows, std::size_t count, float* results) const {
  for (std::size_t column = 0; column < outputs_; column += kLanes)
    multiply(rows, count, inputs_, panels_.data() + column * (inputs_ + 1), rectify_ ? 0 : -kFar, results + column,
             lesser<std::size_t>(kLanes, outputs_ - column), outputs_);
}

Buffer<float> apply_layer(Span<float> inputs, const Layer& layer, Workers& workers) {
  require(inputs.size % layer.inputs() == 0, "the layer's sizes don't agree");
  const std::size_t count = inputs.size / layer.inputs();
  Buffer<float> result(count * layer.outputs());
  workers.ranges(count, 16 * kRows, [&](std::size_t begin, std::size_t end, int) {
    layer.apply(&inputs[begin * layer.inputs()], end - begin, &result[begin * layer.outputs()]);
  });
  return result;
}

}  // namespace treex
