// Memory for arrays. On Linux large ones get huge pages of their own. Once they are freed, up to 32 MB of those pages
// wait for the next array, and the rest go back to the system.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

namespace treex {

// Aligned to a cache line.
void* take_memory(std::size_t bytes);
void return_memory(void* memory, std::size_t bytes) noexcept;

// Returns the waiting pages to the system, and what glibc keeps of many small arrays. The next large one would come on
// top of that.
void trim_heap();

// Leaves new elements unset, so that the threads that fill a large array also take its page faults.
template <class T>
struct Uninitialised {
  using value_type = T;
  Uninitialised() = default;
  template <class U>
  Uninitialised(const Uninitialised<U>&) {}

  T* allocate(std::size_t count) { return static_cast<T*>(take_memory(count * sizeof(T))); }
  void deallocate(T* memory, std::size_t count) { return_memory(memory, count * sizeof(T)); }
  template <class U>
  void construct(U* place) {
    ::new (static_cast<void*>(place)) U;
  }
  bool operator==(const Uninitialised&) const { return true; }
  bool operator!=(const Uninitialised&) const { return false; }
};

template <class T>
using Buffer = std::vector<T, Uninitialised<T>>;

}  // namespace treex
