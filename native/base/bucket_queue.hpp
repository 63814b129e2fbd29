// A queue for Dijkstra's search where no step costs less than a bucket is wide. What shares a bucket can then come in
// any order, and nothing is sorted.
#pragma once

#include "base/points.hpp"

namespace treex {

class BucketQueue {
 public:
  explicit BucketQueue(float width) : per_cost_(1 / width) {}

  bool empty() const { return waiting_ == 0; }

  void push(float cost, Index item) {
    const auto bucket = static_cast<std::size_t>(cost * per_cost_);
    if (bucket >= heads_.size()) heads_.resize(2 * bucket + 1, kNoIndex);
    if (waiting_++ == 0 || bucket < current_) current_ = bucket;
    Index slot = free_;
    if (slot == kNoIndex) {
      slot = static_cast<Index>(entries_.size());
      entries_.emplace_back();
    } else {
      free_ = entries_[slot].next;
    }
    entries_[slot] = {item, heads_[bucket]};
    heads_[bucket] = slot;
  }

  Index pop() {
    while (heads_[current_] == kNoIndex) ++current_;
    const Index slot = heads_[current_];
    heads_[current_] = entries_[slot].next;
    entries_[slot].next = free_;
    free_ = slot;
    --waiting_;
    return entries_[slot].item;
  }

 private:
  struct Entry {
    Index item, next;
  };

  float per_cost_;
  std::vector<Index> heads_;
  std::vector<Entry> entries_;
  Index free_ = kNoIndex;
  std::size_t current_ = 0, waiting_ = 0;
};

}  // namespace treex
