// Numbers 64-bit keys 0, 1, 2... as they are first seen. It stands in for dense grids, whose size would follow
// the bounding box rather than the points.
#pragma once

#include "base/points.hpp"

namespace treex {

class KeyIndex {
 public:
  KeyIndex() { rehash(6); }

  Index add(std::uint64_t key) {
    Slot& slot = slots_[place(key)];
    if (slot.number != kNoIndex) return slot.number;
    const auto number = static_cast<Index>(keys_.size());
    slot = {key, number};
    keys_.push_back(key);
    if (keys_.size() * 3 > slots_.size()) rehash(bits_ + 1);
    return number;
  }

  Index find(std::uint64_t key) const { return slots_[place(key)].number; }
  const std::vector<std::uint64_t>& keys() const { return keys_; }
  std::size_t size() const { return keys_.size(); }

  void clear() {
    int bits = 6;
    while (std::size_t{1} << bits < keys_.size() * 3) ++bits;
    keys_.clear();
    rehash(bits);
  }

 private:
  struct Slot {
    std::uint64_t key;
    Index number;
  };

  std::size_t place(std::uint64_t key) const {
    std::size_t at = ((key ^ key >> 29) * 0x9E3779B97F4A7C15u) >> (64 - bits_);
    while (slots_[at].number != kNoIndex && slots_[at].key != key) at = (at + 1) & (slots_.size() - 1);
    return at;
  }

  void rehash(int bits) {
    bits_ = bits;
    slots_.assign(std::size_t{1} << bits, {0, kNoIndex});
    for (std::size_t i = 0; i < keys_.size(); ++i) slots_[place(keys_[i])] = {keys_[i], static_cast<Index>(i)};
  }

  std::vector<Slot> slots_;
  std::vector<std::uint64_t> keys_;
  int bits_ = 0;
};

}  // namespace treex
