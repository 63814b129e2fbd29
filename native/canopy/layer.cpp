#include "canopy/layer.hpp"

#include "base/floats.hpp"

namespace treex {
namespace {

// A block of results that stays in the sixteen registers of AVX2.
constexpr std::size_t kRows = 5;

// A panel holds kLanes biases, then as many weights for each input.
TREEX_SIMD void multiply(const float* rows, std::size_t count, std::size_t width, const float* panel, bool rectify,
                         float* results, std::size_t columns, std::size_t stride) {
  for (std::size_t first = 0; first < count; first += kRows) {
    const float* own[kRows];
    Floats low[kRows], high[kRows];
    TREEX_PRAGMA(GCC unroll 5)
    for (std::size_t row = 0; row < kRows; ++row) {
      own[row] = rows + lesser(first + row, count - 1) * width;
      low[row] = load_floats(panel);
      high[row] = load_floats(panel + kFloats);
    }
    for (std::size_t input = 0; input < width; ++input) {
      const float* weights = panel + (input + 1) * kLanes;
      const Floats left = load_floats(weights), right = load_floats(weights + kFloats);
      TREEX_PRAGMA(GCC unroll 5)
      for (std::size_t row = 0; row < kRows; ++row) {
        const float value = own[row][input];
        low[row] += value * left;
        high[row] += value * right;
      }
    }
    TREEX_PRAGMA(GCC unroll 5)
    for (std::size_t row = 0; row < kRows; ++row) {
      float part[kLanes], *result = results + lesser(first + row, count - 1) * stride;
      float* into = columns == kLanes ? result : part;
      store_floats(into, rectify ? at_least_zero(low[row]) : low[row]);
      store_floats(into + kFloats, rectify ? at_least_zero(high[row]) : high[row]);
      if (into == part) std::copy_n(part, columns, result);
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
    multiply(rows, count, inputs_, panels_.data() + column * (inputs_ + 1), rectify_, results + column,
             lesser<std::size_t>(kLanes, outputs_ - column), outputs_);
}

std::size_t outputs_of(const std::vector<Layer>& network, std::size_t inputs) {
  require(!network.empty(), "a network needs a layer");
  for (const Layer& layer : network) {
    require(layer.inputs() == inputs, "the network's layers don't agree");
    inputs = layer.outputs();
  }
  return inputs;
}

Buffer<float> apply_network(const std::vector<Layer>& network, const float* rows, std::size_t count) {
  Buffer<float> results;
  for (const Layer& layer : network) {
    Buffer<float> next(count * layer.outputs());
    layer.apply(rows, count, next.data());
    results = std::move(next);
    rows = results.data();
  }
  return results;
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
