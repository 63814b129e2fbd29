#include "canopy/layer.hpp"

#include "base/floats.hpp"

namespace treex {
namespace {

// A block of sums that stays in the sixteen registers of AVX2. Rows are padded to whole vectors of AVX-512.
constexpr std::size_t kRows = 3, kOutputs = 4, kPadding = 32;
constexpr std::size_t kBatch = 16 * kRows;  // Rows that stay in the cache.
// A row's largest input, and the sum of an output's weights. No sum of products can then overflow.
constexpr float kInputUnits = 4095, kWeightUnits = 500000;
constexpr std::size_t kMostInputs = 40000;

std::size_t padded(std::size_t count, std::size_t multiple) { return (count + multiple - 1) / multiple * multiple; }

std::int16_t rounded(float units) { return std::int16_t(std::int32_t(units + std::copysign(0.5f, units))); }

// Returns what a unit is worth.
TREEX_SIMD float quantise(const float* row, std::size_t count, std::int16_t* units) {
  std::int32_t bits = 0;
  for (std::size_t i = 0; i < count; ++i) bits = greater(bits, loaded<std::int32_t>(row + i) & 0x7FFFFFFF);
  const float largest = greater(1e-20f, loaded<float>(&bits));
  if (!(largest < 1e30f)) return NAN;
  for (std::size_t i = 0; i < count; ++i) units[i] = rounded(row[i] * (kInputUnits / largest));
  return largest / kInputUnits;
}

// Compilers know these loops as dot products, and have instructions for them.
TREEX_SIMD void multiply(const std::int16_t* rows, std::size_t count, const std::int16_t* weights, std::size_t outputs,
                         std::size_t vectors, std::int32_t* results) {
  const std::size_t width = vectors * kPadding;
  for (std::size_t first_output = 0; first_output < outputs; first_output += kOutputs)
    for (std::size_t first = 0; first < count; first += kRows) {
      const std::int16_t *left = rows + first * width, *right = weights + first_output * width;
      std::int32_t sums[kRows][kOutputs] = {};
      for (std::size_t i = 0; i < width; ++i) {
        TREEX_PRAGMA(GCC unroll 12)
        for (std::size_t sum = 0; sum < kRows * kOutputs; ++sum)
          sums[sum / kOutputs][sum % kOutputs] += left[sum / kOutputs * width + i] * right[sum % kOutputs * width + i];
      }
      TREEX_PRAGMA(GCC unroll 12)
      for (std::size_t sum = 0; sum < kRows * kOutputs; ++sum)
        results[(first + sum / kOutputs) * outputs + first_output + sum % kOutputs] =
            sums[sum / kOutputs][sum % kOutputs];
    }
}

TREEX_SIMD void restore(const std::int32_t* sums, float step, Span<float> steps, const float* biases, float least,
                        float* results) {
  for (std::size_t i = 0; i < steps.size; ++i)
    results[i] = greater(least, float(sums[i]) * steps[i] * step + biases[i]);
}

}  // namespace

Layer::Layer(Span<float> weights, Span<float> biases, bool rectify)
    : outputs_(biases.size),
      inputs_(outputs_ ? weights.size / outputs_ : 0),
      rectify_(rectify),
      biases_(biases.begin(), biases.end()) {
  require(inputs_ > 0 && inputs_ <= kMostInputs && inputs_ * outputs_ == weights.size, "the layer's sizes don't agree");
  const std::size_t width = padded(inputs_, kPadding);
  weights_.assign(padded(outputs_, kOutputs) * width, 0);
  for (std::size_t output = 0; output < outputs_; ++output) {
    float step = 1e-20f, total = 0;
    for (std::size_t input = 0; input < inputs_; ++input) {
      step = greater(step, std::abs(weights[input * outputs_ + output]) / 32000);
      total += std::abs(weights[input * outputs_ + output]);
    }
    require(total < 1e30f, "a network's weight isn't finite");
    steps_.push_back(step = greater(step, total / kWeightUnits));
    for (std::size_t input = 0; input < inputs_; ++input)
      weights_[output * width + input] = rounded(weights[input * outputs_ + output] / step);
  }
}

void Layer::apply(const float* rows, std::size_t count, float* results) const {
  const std::size_t width = padded(inputs_, kPadding), outputs = padded(outputs_, kOutputs);
  const std::size_t most = padded(lesser(count, kBatch), kRows);
  Buffer<std::int16_t> units(most * width, 0);
  Buffer<std::int32_t> sums(most * outputs);
  float steps[kBatch];
  for (std::size_t first = 0; first < count; first += kBatch) {
    const std::size_t size = lesser(kBatch, count - first);
    for (std::size_t i = 0; i < size; ++i)
      steps[i] = quantise(rows + (first + i) * inputs_, inputs_, &units[i * width]);
    multiply(units.data(), size, weights_.data(), outputs, width / kPadding, sums.data());
    for (std::size_t i = 0; i < size; ++i)
      restore(&sums[i * outputs], steps[i], steps_, biases_.data(), rectify_ ? 0 : -INFINITY,
              results + (first + i) * outputs_);
  }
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
  workers.ranges(count, 2 * kBatch, [&](std::size_t begin, std::size_t end, int) {
    layer.apply(&inputs[begin * layer.inputs()], end - begin, &result[begin * layer.outputs()]);
  });
  return result;
}

}  // namespace treex
