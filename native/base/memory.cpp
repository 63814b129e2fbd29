#include "base/memory.hpp"

#include <cstdint>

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

#endif

}  // namespace

void* take_memory(std::size_t bytes) {
#ifdef TREEX_OWN_PAGES
  if (bytes >= kPage) return map_pages(pages_for(bytes));
#endif
  return ::operator new(bytes, kCacheLine);
}

void return_memory(void* memory, [[maybe_unused]] std::size_t bytes) noexcept {
#ifdef TREEX_OWN_PAGES
  if (bytes >= kPage) return void(munmap(memory, pages_for(bytes) * kPage));
#endif
  ::operator delete(memory, kCacheLine);
}

void trim_heap() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

}  // namespace treex
