// A pool of threads that lives for one call into the native module.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "base/points.hpp"

namespace treex {

class Workers {
 public:
  using Task = std::function<void(std::size_t begin, std::size_t end, int worker)>;

  // `poll` runs on the calling thread about ten times a second, and throws to stop the work.
  explicit Workers(int threads, std::function<void()> poll = {});
  ~Workers();

  int size() const { return size_; }

  // The time that this process has spent on work in several ranges, which more threads could have shared.
  static double shareable_seconds();

  // For long work outside ranges(), on the calling thread.
  void poll();

  // Runs `task` over [0, count) in ranges of `grain`. The first exception ends the work and is rethrown.
  void ranges(std::size_t count, std::size_t grain, const Task& task);

  template <class Body>
  void each(std::size_t count, std::size_t grain, Body body) {
    ranges(count, grain, [&](std::size_t begin, std::size_t end, int) {
      for (std::size_t i = begin; i < end; ++i) body(i);
    });
  }

 private:
  void serve(int worker);
  void take_ranges(int worker);

  int size_;
  std::function<void()> poll_;
  std::chrono::steady_clock::time_point polled_ = std::chrono::steady_clock::now();
  std::vector<std::thread> threads_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::atomic<std::size_t> round_{0}, next_{0};
  std::atomic<int> busy_{0};
  bool closing_ = false;
  const Task* task_ = nullptr;
  std::size_t count_ = 0, grain_ = 1;
  std::exception_ptr failure_;
};

constexpr std::size_t kPointGrain = 1 << 16;

// One value for each worker, on cache lines of its own.
template <class T>
class PerWorker {
 public:
  explicit PerWorker(const Workers& workers) : slots_(workers.size()) {}
  T& operator[](int worker) { return slots_[worker].value; }
  int size() const { return static_cast<int>(slots_.size()); }

 private:
  struct alignas(128) Slot {
    T value{};
  };
  std::vector<Slot> slots_;
};

template <class T>
void parallel_sort(Buffer<T>& items, Workers& workers) {
  constexpr std::size_t kRun = 1 << 16;
  const std::size_t count = items.size();
  workers.ranges(count, kRun, [&](std::size_t begin, std::size_t end, int) {
    std::sort(items.begin() + begin, items.begin() + end);
  });
  Buffer<T> merged(count > kRun ? count : 0);
  for (std::size_t run = kRun; run < count; run *= 2) {
    workers.ranges(count, 2 * run, [&](std::size_t begin, std::size_t end, int) {
      const auto middle = items.begin() + std::min(begin + run, end);
      std::merge(items.begin() + begin, middle, middle, items.begin() + end, merged.begin() + begin);
    });
    items.swap(merged);
  }
}

}  // namespace treex
