// A network with one hidden layer, small enough to be asked for every link of a graph. Its outputs are factors.
#pragma once

#include <array>

#include "base/rough_math.hpp"
#include "base/workers.hpp"

namespace treex {

template <std::size_t Inputs, std::size_t Outputs>
class CostNetwork {
 public:
  static constexpr std::size_t kHidden = kLanes;

  // The weights have a row for each of their layer's inputs.
  CostNetwork(Span<float> weights, Span<float> biases, Span<float> last_weights, Span<float> last_biases) {
    require(weights.size == Inputs * kHidden && biases.size == kHidden && last_weights.size == kHidden * Outputs &&
                last_biases.size == Outputs,
            "a network of costs has the wrong sizes");
    for (const Span<float> values : {weights, biases, last_weights, last_biases})
      for (const float value : values) require(std::abs(value) < 1e5f, "a network's weight isn't finite");
    std::copy(weights.begin(), weights.end(), &weights_[0][0]);
    std::copy(biases.begin(), biases.end(), biases_);
    for (std::size_t i = 0; i < last_weights.size; ++i) last_weights_[i % Outputs][i / Outputs] = last_weights[i];
    std::copy(last_biases.begin(), last_biases.end(), last_biases_);
  }

  std::array<float, Outputs> factors(const std::array<float, Inputs>& row) const {
    float hidden[kHidden];
    FOR_LANES(unit) hidden[unit] = biases_[unit];
    for (std::size_t input = 0; input < Inputs; ++input)
      FOR_LANES(unit) hidden[unit] += row[input] * weights_[input][unit];
    std::array<float, Outputs> found;
    for (std::size_t output = 0; output < Outputs; ++output) {
      float terms[kHidden];
      FOR_LANES(unit) terms[unit] = greater(hidden[unit], 0.f) * last_weights_[output][unit];
      found[output] = rough_exp(lane_sum(terms) + last_biases_[output]);
    }
    return found;
  }

  // For many rows at once, a lane for each.
  void factors(const float (&rows)[Inputs][kLanes], float (&found)[Outputs][kLanes]) const {
    float sums[Outputs][kLanes];
    for (std::size_t output = 0; output < Outputs; ++output) FOR_LANES(row) sums[output][row] = last_biases_[output];
    TREEX_PRAGMA(GCC unroll 4)
    for (std::size_t unit = 0; unit < kHidden; ++unit) {
      FOR_LANES(row) {
        float hidden = biases_[unit];
        TREEX_PRAGMA(GCC unroll 16)
        for (std::size_t input = 0; input < Inputs; ++input) hidden += rows[input][row] * weights_[input][unit];
        TREEX_PRAGMA(GCC unroll 16)
        for (std::size_t output = 0; output < Outputs; ++output)
          sums[output][row] += greater(hidden, 0.f) * last_weights_[output][unit];
      }
    }
    for (std::size_t output = 0; output < Outputs; ++output)
      FOR_LANES(row) found[output][row] = rough_exp(sums[output][row]);
  }

 private:
  float weights_[Inputs][kHidden], biases_[kHidden];
  float last_weights_[Outputs][kHidden], last_biases_[Outputs];
};

}  // namespace treex
