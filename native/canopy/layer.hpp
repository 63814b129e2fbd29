// One layer of a small network. Unlike BLAS, it rounds a row alike in any batch, thread and instruction set.
#pragma once

#include "base/workers.hpp"

namespace treex {

// `inputs` times `weights` (a row for each input) plus `biases`. `rectify` sets negative results to 0.
Buffer<float> apply_layer(Span<float> inputs, Span<float> weights, Span<float> biases, bool rectify, Workers& workers);

}  // namespace treex
