// NumPy's take and comparisons, threaded: on whole clouds they would be most of the serial time.
#pragma once

#include "base/workers.hpp"

namespace treex {

template <class T>
Buffer<T> taken(Span<T> items, Span<Index> rows, Workers& workers) {
  Buffer<T> result(rows.size);
  workers.each(rows.size, kPointGrain, [&](std::size_t i) {
    require(rows[i] < items.size, "no such row");
    result[i] = items[rows[i]];
  });
  return result;
}

inline Buffer<std::uint8_t> between(Span<float> values, float low, float high, Workers& workers) {
  Buffer<std::uint8_t> result(values.size);
  workers.ranges(values.size, kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    std::transform(values.data + begin, values.data + end, result.data() + begin,
                   [low, high](float value) { return (value >= low) & (value <= high); });
  });
  return result;
}

}  // namespace treex
