// A stable radix sort for runs that fit the cache. One object serves many, so that it allocates only once.
#pragma once

#include <algorithm>
#include <utility>

#include "base/points.hpp"
#include "base/simd.hpp"

namespace treex {

class RowSorter {
 public:
  struct Entry {
    Index key, row;  // The row's own key if all fit 32 bits, and otherwise its rank.
  };

  // The rows of `keys` in ascending order of those. The result holds until the next call.
  Span<Entry> order(Span<std::uint64_t> keys) {
    entries_.resize(keys.size);
    std::uint64_t any = 0, all = ~any;
    bool ascending = true;
    for (Index row = 0; row < keys.size; ++row) {
      entries_[row] = {Index(keys[row]), row};
      any |= keys[row];
      all &= keys[row];
      ascending &= keys[row - (row > 0)] <= keys[row];
    }
    const int width = keys.size ? bit_width(any ^ all) : 0;
    if (width > 32) {
      sort_by_comparing(keys);
    } else if (keys.size <= kFew && !ascending) {
      std::sort(entries_.begin(), entries_.end(),
                [](Entry a, Entry b) { return std::pair(a.key, a.row) < std::pair(b.key, b.row); });
    } else if (!ascending) {
      const int most = std::clamp(bit_width(keys.size) - 1, 4, kMostBits), passes = (width + most - 1) / most;
      for (int shift = 0, bits = (width + passes - 1) / passes; shift < width; shift += bits)
        sort_by_digit(shift, bits);
    }
    return entries_;
  }

 private:
  static constexpr std::size_t kFew = 16;
  static constexpr int kMostBits = 11;

  void sort_by_comparing(Span<std::uint64_t> keys) {
    std::sort(entries_.begin(), entries_.end(),
              [&](Entry a, Entry b) { return std::pair(keys[a.row], a.row) < std::pair(keys[b.row], b.row); });
    for (std::size_t i = 1; i < entries_.size(); ++i)
      entries_[i].key = entries_[i - 1].key + (keys[entries_[i].row] != keys[entries_[i - 1].row]);
  }

  void sort_by_digit(int shift, int bits) {
    const Index mask = (1 << bits) - 1;
    Index places[1 << kMostBits];
    std::fill_n(places, mask + 1, 0);
    for (const Entry entry : entries_) ++places[entry.key >> shift & mask];
    for (Index digit = 0, next = 0; digit <= mask; ++digit) next += std::exchange(places[digit], next);
    spare_.resize(entries_.size());
    Entry* sorted = spare_.data();
    for (const Entry entry : entries_) sorted[places[entry.key >> shift & mask]++] = entry;
    entries_.swap(spare_);
  }

  Buffer<Entry> entries_, spare_;
};

}  // namespace treex
