// One layer of a small network. Unlike BLAS, it rounds a row alike in any batch, thread and instruction set.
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
  Buffer<float> panels_;
};

Buffer<float> apply_layer(Span<float> inputs, const Layer& layer, Workers& workers);

}  // namespace treex
