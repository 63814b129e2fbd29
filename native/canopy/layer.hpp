// One layer of a small network. It multiplies in 16-bit integers, which is quick, and gives a row the same result in
// any batch, thread and instruction set.
#pragma once

#include "base/workers.hpp"

namespace treex {

class Layer {
 public:
  // `weights` has a row for each input. `rectify` sets negative results to 0.
  Layer(Span<float> weights, Span<float> biases, bool rectify);

  std::size_t inputs() const { return inputs_; }
  std::size_t outputs() const { return outputs_; }
  void apply(const float* rows, std::size_t count, float* results) const;

 private:
  std::size_t outputs_, inputs_;
  bool rectify_;
  Buffer<std::int16_t> weights_;       // Output by output, padded with zeros.
  std::vector<float> steps_, biases_;  // A step is what one unit of an output's weights is worth.
};

// How many values a network gives for rows of so many. Throws if its layers don't fit them, or each other.
std::size_t outputs_of(const std::vector<Layer>& network, std::size_t inputs);
Buffer<float> apply_network(const std::vector<Layer>& network, const float* rows, std::size_t count);

Buffer<float> apply_layer(Span<float> inputs, const Layer& layer, Workers& workers);

}  // namespace treex
