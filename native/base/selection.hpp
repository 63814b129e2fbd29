// NumPy's take and comparisons, threaded: on whole clouds they would be most of the serial time.
#pragma once

#include <numeric>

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

// The rows whose label isn't 0.
inline Buffer<Index> labelled_rows(Span<Label> labels, Workers& workers) {
  std::vector<std::size_t> firsts(labels.size / kPointGrain + 2, 0);
  workers.ranges(labels.size, kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    firsts[begin / kPointGrain + 1] = end - begin - std::count(labels.data + begin, labels.data + end, Label{0});
  });
  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  Buffer<Index> rows(firsts.back());
  workers.ranges(labels.size, kPointGrain, [&](std::size_t row, std::size_t, int) {
    for (std::size_t at = firsts[row / kPointGrain], end = firsts[row / kPointGrain + 1]; at < end; ++row) {
      rows[at] = Index(row);
      at += labels[row] != 0;
    }
  });
  return rows;
}

template <class T>
Buffer<double> member_means(Span<T> values, Groups<Index> groups, Workers& workers) {
  Buffer<double> means(groups.size());
  workers.each(groups.size(), kPointGrain / 16, [&](std::size_t group) {
    double sum = 0;
    for (const Index row : groups[group]) {
      require(row < values.size, "no such row");
      sum += values[row];
    }
    means[group] = sum / double(groups[group].size);
  });
  return means;
}

}  // namespace treex
