// A priority queue for costs that mostly rise. Entries wait unsorted in stages of equal width, and a stage is sorted
// when its turn comes. Unlike a heap, it touches little memory, and can say what comes next.
#pragma once

#include <algorithm>
#include <queue>
#include <utility>

#include "base/points.hpp"

namespace treex {

class StagedQueue {
 public:
  using Entry = std::pair<double, Index>;

  explicit StagedQueue(double width) : per_cost_(1 / width), stages_(kStages) {}

  bool empty() const { return size_ == 0; }

  void push(double cost, Index item) {
    ++size_;
    const double ahead = stage_of(cost) - stage_;
    if (ahead <= 0) return late_.emplace(cost, item);
    if (ahead >= kStages) return far_.emplace(cost, item);
    stages_[(slot_ + std::size_t(ahead)) % kStages].emplace_back(cost, item);
    ++staged_;
  }

  Entry top() {
    while (now_.empty() && late_.empty()) advance();
    return is_late() ? late_.top() : now_.back();
  }

  // After top().
  void pop() {
    --size_;
    is_late() ? late_.pop() : now_.pop_back();
  }

  // An item that will come after about so many others, or kNoIndex.
  Index ahead(std::size_t count) const { return count < now_.size() ? now_[now_.size() - 1 - count].second : kNoIndex; }

 private:
  static constexpr std::size_t kStages = 1 << 15;
  using Heap = std::priority_queue<Entry, std::vector<Entry>, std::greater<>>;

  double stage_of(double cost) const { return double(std::int64_t(std::min(cost * per_cost_, 1e15))); }
  bool is_late() const { return now_.empty() || (!late_.empty() && late_.top() < now_.back()); }

  void advance() {
    stage_ = staged_ ? stage_ + 1 : stage_of(far_.top().first);
    slot_ = (slot_ + 1) % kStages;
    now_ = std::exchange(stages_[slot_], {});
    staged_ -= now_.size();
    for (; !far_.empty() && stage_of(far_.top().first) <= stage_; far_.pop()) now_.push_back(far_.top());
    std::sort(now_.begin(), now_.end(), std::greater<>());
  }

  double per_cost_, stage_ = -1;
  std::size_t slot_ = 0, size_ = 0, staged_ = 0;
  std::vector<std::vector<Entry>> stages_;  // A ring.
  std::vector<Entry> now_;                  // Descending.
  Heap late_, far_;                         // For a stage that has begun, and for one beyond the ring.
};

}  // namespace treex
