// A stable radix sort for runs that fit the cache. One object serves many, so that it allocates only once.
#pragma once

#include <utility>

#include "base/points.hpp"

namespace treex {

class RowSorter {
 public:
  struct Entry {
    Index key, row;
  };

  // The rows [0, count) by their keys. The result holds until the next call.
  template <class KeyOf>
  Span<Entry> order(std::size_t count, KeyOf key_of) {
    entries_.resize(count);
    Index any = 0, all = kNoIndex;
    for (Index row = 0; row < count; ++row) {
      const Index key = (entries_[row] = {key_of(row), row}).key;
      any |= key;
      all &= key;
    }
    if (count <= kFew) {
      for (std::size_t i = 1; i < count; ++i)
        for (std::size_t at = i; at && entries_[at].key < entries_[at - 1].key; --at) std::swap(entries_[at], entries_[at - 1]);
      return entries_;
    }
    spare_.resize(count);
    for (int shift = 0; shift < 32; shift += kBits)
      if ((any ^ all) >> shift & kMask) sort_by_digit(shift);
    return entries_;
  }

 private:
  static constexpr std::size_t kFew = 24;
  static constexpr int kBits = 7;
  static constexpr Index kMask = (1 << kBits) - 1;

  void sort_by_digit(int shift) {
    Index places[kMask + 1] = {};
    for (const Entry entry : entries_) ++places[entry.key >> shift & kMask];
    for (Index digit = 0, next = 0; digit <= kMask; ++digit) next += std::exchange(places[digit], next);
    for (const Entry entry : entries_) spare_[places[entry.key >> shift & kMask]++] = entry;
    entries_.swap(spare_);
  }

  Buffer<Entry> entries_, spare_;
};

}  // namespace treex
