// A threaded counting sort of rows by a sparse key.
#pragma once

#include <deque>
#include <numeric>
#include <utility>

#include "base/key_index.hpp"
#include "base/workers.hpp"

namespace treex {

struct Grouping {
  std::vector<std::uint64_t> keys;   // Ascending.
  std::vector<std::int64_t> starts;  // Into `rows`; one more than there are keys.
  Buffer<Index> rows;                // Ascending within a group.
};

constexpr std::uint64_t kLeaveOut = 0;

// Groups the rows [0, count) by key_of(row), but for those whose key is kLeaveOut.
template <class KeyOf>
Grouping group_rows(std::size_t count, KeyOf key_of, Workers& workers) {
  struct Run {
    Index group, first;
  };
  struct KeyedGroup {
    std::uint64_t key;
    std::size_t group;
    bool operator<(const KeyedGroup& other) const { return key < other.key; }
  };
  struct Share {
    KeyIndex index;
    std::deque<Run> runs;
    std::vector<std::int64_t> cursors;
    std::vector<Index> groups;  // The number of each of its keys among those of all shares.
  };
  const std::size_t grain = std::clamp<std::size_t>(count / (4 * workers.size()) + 1, kPointGrain, 1 << 22);
  std::vector<Share> shares(count / grain + 1);
  // Neighbouring rows mostly share a key, so it is looked up once for each run of them, and the runs are kept.
  workers.ranges(count, grain, [&](std::size_t begin, std::size_t end, int) {
    Share& share = shares[begin / grain];
    std::uint64_t current = kLeaveOut;
    share.runs.push_back({kNoIndex, Index(begin)});
    for (std::size_t row = begin; row < end; ++row) {
      const std::uint64_t key = key_of(row);
      if (key == current) continue;
      current = key;
      share.runs.push_back({key == kLeaveOut ? kNoIndex : share.index.add(key), Index(row)});
    }
    share.runs.push_back({kNoIndex, Index(end)});
    share.cursors.resize(share.index.size());
    for (auto run = share.runs.begin(); run + 1 < share.runs.end(); ++run)
      if (run->group != kNoIndex) share.cursors[run->group] += run[1].first - run->first;
  });

  KeyIndex all;
  std::vector<std::int64_t> sizes;
  for (Share& share : shares) {
    share.groups.reserve(share.cursors.size());
    for (std::size_t i = 0; i < share.cursors.size(); ++i) {
      const Index group = all.add(share.index.keys()[i]);
      if (group == sizes.size()) sizes.push_back(0);
      share.groups.push_back(group);
      // The share's rows follow those of the earlier shares.
      const std::int64_t rows = std::exchange(share.cursors[i], sizes[group]);
      sizes[group] += rows;
    }
  }
  Buffer<KeyedGroup> sorted(all.size());
  workers.each(sorted.size(), kPointGrain, [&](std::size_t group) { sorted[group] = {all.keys()[group], group}; });
  parallel_sort(sorted, workers);
  Buffer<std::int64_t> firsts(sorted.size());
  Grouping result;
  result.keys.reserve(sorted.size());
  result.starts.reserve(sorted.size() + 1);
  result.starts.push_back(0);
  for (const auto [key, group] : sorted) {
    firsts[group] = result.starts.back();
    result.keys.push_back(key);
    result.starts.push_back(firsts[group] + sizes[group]);
  }

  result.rows.resize(result.starts.back());
  workers.each(shares.size(), 1, [&](std::size_t number) {
    Share share = std::move(shares[number]);
    for (std::size_t i = 0; i < share.cursors.size(); ++i) share.cursors[i] += firsts[share.groups[i]];
    Run run{kNoIndex, 0};
    for (const Run next : share.runs) {
      if (run.group != kNoIndex) {
        Index* rows = result.rows.data() + share.cursors[run.group];
        share.cursors[run.group] += next.first - run.first;
        for (Index row = run.first; row < next.first; ++row) *rows++ = row;
      }
      run = next;
    }
  });
  return result;
}

// By the squares in plan of that many ticks.
inline Grouping group_squares(Span<Point> points, std::int32_t side, Workers& workers) {
  const CellOf square_of(side);
  return group_rows(
      points.size, [&](std::size_t row) { return cell_key(square_of(points[row].x), square_of(points[row].y)); },
      workers);
}

}  // namespace treex
