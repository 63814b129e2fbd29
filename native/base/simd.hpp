// Kernels are plain loops over kLanes, compiled once per instruction set; the loader picks one at run time.
// The lane count is the same for all of them, so that sums are rounded alike on every processor.
#pragma once

#include <cstdint>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 12 && \
    !defined(TREEX_PORTABLE)
#define TREEX_SIMD __attribute__((flatten, target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) && !defined(TREEX_PORTABLE)
#define TREEX_SIMD __attribute__((flatten, target_clones("avx512f", "avx2", "default")))
#else
#define TREEX_SIMD
#endif

#ifdef _MSC_VER
#include <intrin.h>
#define TREEX_PRAGMA(text)
#else
#define TREEX_PRAGMA(text) _Pragma(#text)
#endif
#define FOR_LANES(lane) TREEX_PRAGMA(omp simd) for (int lane = 0; lane < treex::kLanes; ++lane)
#define REDUCE_LANES(lane, how) TREEX_PRAGMA(omp simd reduction(how)) for (int lane = 0; lane < treex::kLanes; ++lane)

namespace treex {

constexpr int kLanes = 16;
using LaneMask = std::uint32_t;
alignas(64) inline constexpr LaneMask kLaneBit[kLanes] = {1,   2,   4,    8,    16,   32,   64,    128,
                                                          256, 512, 1024, 2048, 4096, 8192, 16384, 32768};

constexpr LaneMask first_lanes(int count) { return (LaneMask{1} << count) - 1; }

// Removes the lowest lane from a mask that isn't empty, and returns it.
inline int pop_lane(LaneMask& mask) {
#ifdef _MSC_VER
  unsigned long lane;
  _BitScanForward(&lane, mask);
#else
  const int lane = __builtin_ctz(mask);
#endif
  mask &= mask - 1;
  return static_cast<int>(lane);
}

// The position of the highest set bit, counted from 1; 0 for 0.
inline int bit_width(std::uint64_t value) {
#ifdef _MSC_VER
  unsigned long bit;
  return _BitScanReverse64(&bit, value) ? static_cast<int>(bit) + 1 : 0;
#else
  return value ? 64 - __builtin_clzll(value) : 0;
#endif
}

inline void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
  __builtin_prefetch(address);
#endif
}

// By value, unlike std::min and std::max, whose references keep loops from being vectorised.
template <class T>
constexpr T lesser(T a, T b) {
  return a < b ? a : b;
}
template <class T>
constexpr T greater(T a, T b) {
  return a > b ? a : b;
}

template <class T>
T lane_sum(const T (&lanes)[kLanes]) {
  T half[kLanes / 2];
  for (int i = 0; i < 8; ++i) half[i] = lanes[i] + lanes[i + 8];
  for (int i = 0; i < 4; ++i) half[i] += half[i + 4];
  return (half[0] + half[2]) + (half[1] + half[3]);
}

}  // namespace treex
