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
  struct Share {
    KeyIndex index;
    std::deque<Run> runs;
    std::vector<std::int64_t> cursors;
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

  Grouping result;
  KeyIndex all;
  for (const Share& share : shares)
    for (const auto key : share.index.keys()) all.add(key);
  result.keys = all.keys();
  std::sort(result.keys.begin(), result.keys.end());
  all.clear();
  for (const auto key : result.keys) all.add(key);
  result.starts.assign(all.size() + 1, 0);
  for (const Share& share : shares)
    for (std::size_t i = 0; i < share.cursors.size(); ++i)
      result.starts[all.find(share.index.keys()[i]) + 1] += share.cursors[i];
  std::partial_sum(result.starts.begin(), result.starts.end(), result.starts.begin());
  std::vector<std::int64_t> next = result.starts;
  for (Share& share : shares)
    for (std::size_t i = 0; i < share.cursors.size(); ++i) {
      std::int64_t& place = next[all.find(share.index.keys()[i])];
      const std::int64_t rows = share.cursors[i];
      share.cursors[i] = place;
      place += rows;
    }

  result.rows.resize(result.starts.back());
  workers.each(shares.size(), 1, [&](std::size_t number) {
    Share share = std::move(shares[number]);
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
