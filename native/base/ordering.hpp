// NumPy's unique and lexsort, threaded, for keys that neighbouring rows mostly share.
#pragma once

#include "base/grouping.hpp"

namespace treex {

// Rows by ascending key. If there are `values`, each group is in their order, with NaN last and ties by row.
inline Grouping order_rows(Span<std::int64_t> keys, Span<double> values, Workers& workers) {
  require(keys.size < kNoIndex && (values.size == 0 || values.size == keys.size), "each key needs a value");
  constexpr std::uint64_t kSign = std::uint64_t{1} << 63;
  const auto key_of = [&](std::size_t row) {
    require(std::uint64_t(keys[row]) != kSign, "a key is out of range");
    return std::uint64_t(keys[row]) ^ kSign;
  };
  Grouping groups = group_rows(keys.size, key_of, workers);
  for (std::uint64_t& key : groups.keys) key ^= kSign;
  const auto rank = [&](Index row) {
    return std::isnan(values[row]) ? std::tuple(true, 0.0, row) : std::tuple(false, values[row], row);
  };
  workers.each(values.size ? groups.keys.size() : 0, 256, [&](std::size_t group) {
    std::sort(groups.rows.begin() + groups.starts[group], groups.rows.begin() + groups.starts[group + 1],
              [&](Index a, Index b) { return rank(a) < rank(b); });
  });
  return groups;
}

}  // namespace treex
