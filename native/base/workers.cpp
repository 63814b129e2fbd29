#include "base/workers.hpp"

#include <system_error>
#include <utility>

namespace treex {
namespace {

// Region growing starts a thousand short rounds, and waking a sleeping thread would take longer than many of them.
template <class Condition>
void spin_briefly(Condition met) {
  for (int i = 0; i < 400 && !met(); ++i) std::this_thread::yield();
}

std::atomic<std::int64_t> shareable_nanoseconds{0};
thread_local int depth = 0;

// Times the outermost region of a thread.
class Stopwatch {
 public:
  explicit Stopwatch(bool shareable) : shareable_(shareable) { depth += shareable; }
  ~Stopwatch() {
    if (shareable_ && --depth == 0)
      shareable_nanoseconds += std::chrono::nanoseconds(std::chrono::steady_clock::now() - started_).count();
  }

 private:
  bool shareable_;
  std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
};

}  // namespace

double Workers::shareable_seconds() { return double(shareable_nanoseconds) / 1e9; }

Workers::Workers(int threads, std::function<void()> poll)
    : size_(std::clamp(threads, 1, 1024)), poll_(std::move(poll)) {}

Workers::~Workers() {
  {
    std::lock_guard lock(mutex_);
    closing_ = true;
    ++round_;
  }
  changed_.notify_all();
  for (auto& thread : threads_) thread.join();
}

void Workers::poll() {
  if (!poll_ || std::chrono::steady_clock::now() - polled_ < std::chrono::milliseconds(100)) return;
  poll_();
  polled_ = std::chrono::steady_clock::now();
}

void Workers::ranges(std::size_t count, std::size_t grain, const Task& task) {
  task_ = &task;
  count_ = count;
  grain_ = std::max<std::size_t>(grain, 1);
  next_ = 0;
  const Stopwatch stopwatch(count > grain_);
  const bool shared = size_ > 1 && count > grain_;
  if (shared) {
    if (round_ == 0) {
      try {
        for (int worker = 1; worker < size_; ++worker) threads_.emplace_back([this, worker] { serve(worker); });
      } catch (const std::system_error&) {  // At the system's limit, the threads that did start do the work.
      }
    }
    std::lock_guard lock(mutex_);
    busy_ = static_cast<int>(threads_.size());
    ++round_;
    changed_.notify_all();
  }
  take_ranges(0);
  if (shared) {
    const auto finished = [this] { return busy_ == 0; };
    spin_briefly(finished);
    std::unique_lock lock(mutex_);
    changed_.wait(lock, finished);
  }
  if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
}

void Workers::serve(int worker) {
  for (std::size_t seen = 0;; ++seen) {
    const auto called = [&] { return round_ != seen; };
    spin_briefly(called);
    {
      std::unique_lock lock(mutex_);
      changed_.wait(lock, called);
      if (closing_) return;
    }
    take_ranges(worker);
    std::lock_guard lock(mutex_);
    if (--busy_ == 0) changed_.notify_all();
  }
}

void Workers::take_ranges(int worker) {
  try {
    for (std::size_t begin; (begin = next_.fetch_add(grain_)) < count_;) {
      (*task_)(begin, std::min(begin + grain_, count_), worker);
      if (worker == 0) poll();
    }
  } catch (...) {
    next_ = count_;
    std::lock_guard lock(mutex_);
    if (!failure_) failure_ = std::current_exception();
  }
}

}  // namespace treex
