// NumPy's take and comparisons, threaded: on whole clouds they would be most of the serial time.
#pragma once

#include <array>
#include <numeric>

#include "base/key_index.hpp"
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

// The ascending rows of [0, count) for which `is_wanted` holds.
template <class Wanted>
Buffer<Index> rows_where(std::size_t count, std::size_t grain, Wanted is_wanted, Workers& workers) {
  Buffer<std::uint8_t> marks(count);
  std::vector<std::size_t> firsts(count / grain + 2, 0);
  workers.ranges(count, grain, [&](std::size_t begin, std::size_t end, int) {
    const Wanted test = is_wanted;  // A copy that the marks can't alias, so that the loop is vectorised.
    std::uint8_t* to = marks.data();
    Index marked = 0;
    for (std::size_t row = begin; row < end; ++row) marked += to[row] = test(row);
    firsts[begin / grain + 1] = marked;
  });
  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  Buffer<Index> rows(firsts.back());
  workers.ranges(count, grain, [&](std::size_t row, std::size_t, int) {
    for (std::size_t at = firsts[row / grain], end = firsts[row / grain + 1]; at < end; ++row) {
      rows[at] = Index(row);
      at += marks[row];
    }
  });
  return rows;
}

// The rows whose value lies from `low` to `high`, and whose label isn't 0 if there are labels.
inline Buffer<Index> rows_between(Span<float> values, float low, float high, Span<Label> labels, Workers& workers) {
  require(labels.size == 0 || labels.size == values.size, "each value needs a label");
  const auto is_between = [=](std::size_t row) { return (values[row] >= low) & (values[row] <= high); };
  if (labels.size == 0) return rows_where(values.size, kPointGrain, is_between, workers);
  return rows_where(
      values.size, kPointGrain, [=](std::size_t row) { return is_between(row) & (labels[row] != 0); }, workers);
}

// A copy of the labels in which all but the `ids` are 0.
inline Buffer<Label> keep_labels(Span<Label> labels, Span<Label> ids, Workers& workers) {
  KeyIndex index;
  for (const Label id : ids) index.add(id);
  Buffer<Label> kept(labels.size);
  workers.each(labels.size, kPointGrain,
               [&](std::size_t row) { kept[row] = index.find(labels[row]) == kNoIndex ? 0 : labels[row]; });
  return kept;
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

// Replaces each label by its entry in `numbering`.
inline void renumber(Label* labels, std::size_t count, Span<Label> numbering, Workers& workers) {
  workers.each(count, kPointGrain, [=](std::size_t row) {
    require(labels[row] < numbering.size, "a label has no new number");
    if (numbering[labels[row]] != labels[row]) labels[row] = numbering[labels[row]];
  });
}

inline std::size_t count_nans(Span<float> values, Workers& workers) {
  std::atomic<std::size_t> total{0};
  workers.ranges(values.size, kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    Index count = 0;
    for (const float value : values.part(begin, end)) count += value != value;
    total += count;
  });
  return total;
}

// Each label but 0 in ascending order, with the count of its rows.
inline std::vector<std::array<std::int64_t, 2>> count_labels(Span<Label> labels, Workers& workers) {
  struct Tally {
    KeyIndex index;
    std::vector<std::array<std::int64_t, 2>> counts;

    void add(Label label, std::int64_t rows) {
      const Index number = index.add(label);
      if (number == counts.size()) counts.push_back({label, 0});
      counts[number][1] += rows;
    }
  };
  PerWorker<Tally> tallies(workers);
  workers.ranges(labels.size, kPointGrain, [&](std::size_t row, std::size_t end, int worker) {
    while (row < end) {
      const std::size_t first = row;
      while (row < end && labels[row] == labels[first]) ++row;
      if (labels[first] != 0) tallies[worker].add(labels[first], std::int64_t(row - first));
    }
  });
  Tally& all = tallies[0];
  for (int worker = 1; worker < tallies.size(); ++worker)
    for (const auto& [label, rows] : tallies[worker].counts) all.add(Label(label), rows);
  std::sort(all.counts.begin(), all.counts.end());
  return std::move(all.counts);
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
