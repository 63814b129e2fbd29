#include "base/memory.hpp"

#include <cstdint>
#include <mutex>

#ifdef __GLIBC__
#include <malloc.h>
#endif

// A sanitizer has to see each array come and go.
#if defined(__linux__) && !defined(TREEX_SANITIZED)
#define TREEX_OWN_PAGES
#include <sys/mman.h>
#endif

namespace treex {
namespace {

constexpr std::align_val_t kCacheLine{64};

#ifdef TREEX_OWN_PAGES

constexpr std::size_t kPage = 2 << 20;

std::size_t pages_for(std::size_t bytes) { return (bytes + kPage - 1) / kPage; }

char* map_pages(std::size_t count) {
  void* region = mmap(nullptr, (count + 1) * kPage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (region == MAP_FAILED) throw std::bad_alloc();
  const std::size_t before = -reinterpret_cast<std::uintptr_t>(region) % kPage;
  char* first = static_cast<char*>(region) + before;
  if (before) munmap(region, before);
  munmap(first + count * kPage, kPage - before);
  madvise(first, count * kPage, MADV_HUGEPAGE);
  return first;
}

// Pages of freed arrays. The next array takes them before any new ones, which the system would have to clear.
// So none lies idle while the arrays together are at their largest.
class SparePages {
 public:
  // Moves pages into the start of a new region. Returns when either runs out.
  void move_into(char* first, std::size_t count) {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    for (std::size_t page = 0; lock && page < count && count_ > 0; ++page, --count_) {
      void* target = first + page * kPage;
      if (mremap(pages_[count_ - 1], kPage, kPage, MREMAP_MAYMOVE | MREMAP_FIXED, target) != MAP_FAILED) continue;
      munmap(first, count * kPage);
      throw std::bad_alloc();
    }
  }

  // Returns how many of the region's first pages it has kept.
  std::size_t keep(char* first, std::size_t count) {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    std::size_t kept = 0;
    while (lock && kept < count && count_ < kMost) pages_[count_++] = first + kept++ * kPage;
    return kept;
  }

  void release() {
    const std::unique_lock lock(mutex_, std::try_to_lock);
    while (lock && count_ > 0) munmap(pages_[--count_], kPage);
  }

 private:
  static constexpr std::size_t kMost = 16;

  std::mutex mutex_;  // It is never waited for, as a forked process may have inherited it locked.
  char* pages_[kMost] = {};
  std::size_t count_ = 0;
};

SparePages spare_pages;

#endif

}  // namespace

void* take_memory(std::size_t bytes) {
#ifdef TREEX_OWN_PAGES
  if (bytes >= kPage) {
    char* first = map_pages(pages_for(bytes));
    spare_pages.move_into(first, pages_for(bytes));
    return first;
  }
#endif
  return ::operator new(bytes, kCacheLine);
}

void return_memory(void* memory, [[maybe_unused]] std::size_t bytes) noexcept {
#ifdef TREEX_OWN_PAGES
  if (bytes >= kPage) {
    char* first = static_cast<char*>(memory);
    const std::size_t count = pages_for(bytes), kept = spare_pages.keep(first, count);
    if (kept < count) munmap(first + kept * kPage, (count - kept) * kPage);
    return;
  }
#endif
  ::operator delete(memory, kCacheLine);
}

void trim_heap() {
#ifdef TREEX_OWN_PAGES
  spare_pages.release();
#endif
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

}  // namespace treex
