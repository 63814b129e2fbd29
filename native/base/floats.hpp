// Eight floats that are worked on at once, for kernels whose sums must stay in registers. Left to itself, a compiler
// spills those of a plain loop. Each lane rounds as a lone float would, and a float in a sum stands for eight.
#pragma once

#include <cstring>

#include "base/simd.hpp"

namespace treex {

constexpr int kFloats = 8;
#define FOR_FLOATS(lane) TREEX_PRAGMA(omp simd) for (int lane = 0; lane < treex::kFloats; ++lane)

#if defined(__GNUC__) && !defined(TREEX_PLAIN_FLOATS)

using Floats = float __attribute__((vector_size(4 * kFloats)));

using FloatBits = std::int32_t __attribute__((vector_size(4 * kFloats)));
using HalfFloats = float __attribute__((vector_size(2 * kFloats)));

// These go by the signs, as GCC compares lane by lane where a vector is wider than a register.
inline Floats at_least_zero(Floats values) { return Floats(FloatBits(values) & ~(FloatBits(values) >> 31)); }

inline LaneMask negative_lanes(Floats values) {
#ifdef __SSE__
  HalfFloats halves[2];
  std::memcpy(halves, &values, sizeof halves);
  return __builtin_ia32_movmskps(halves[0]) | __builtin_ia32_movmskps(halves[1]) << 4;
#else
  const FloatBits bits = FloatBits(values) >> 31 & FloatBits{1, 2, 4, 8, 16, 32, 64, 128};
  return ((bits[0] | bits[1]) | (bits[2] | bits[3])) | ((bits[4] | bits[5]) | (bits[6] | bits[7]));
#endif
}

#else

struct Floats {
  float lanes[kFloats] = {};

  Floats() = default;
  Floats(float value) : lanes{value, value, value, value, value, value, value, value} {}
  float& operator[](int lane) { return lanes[lane]; }
  float operator[](int lane) const { return lanes[lane]; }
};

template <class Operation>
Floats by_lane(const Floats& a, const Floats& b, Operation operation) {
  Floats result;
  for (int lane = 0; lane < kFloats; ++lane) result[lane] = operation(a[lane], b[lane]);
  return result;
}

inline Floats at_least_zero(Floats values) { return by_lane(values, 0.f, greater<float>); }
inline Floats operator+(Floats a, Floats b) {
  return by_lane(a, b, [](float x, float y) { return x + y; });
}
inline Floats operator-(Floats a, Floats b) {
  return by_lane(a, b, [](float x, float y) { return x - y; });
}
inline Floats operator*(Floats a, Floats b) {
  return by_lane(a, b, [](float x, float y) { return x * y; });
}
inline Floats& operator+=(Floats& a, Floats b) { return a = a + b; }

inline LaneMask negative_lanes(Floats values) {
  LaneMask lanes = 0;
  for (int lane = 0; lane < kFloats; ++lane) lanes |= LaneMask{values[lane] < 0} << lane;
  return lanes;
}

#endif

inline Floats load_floats(const float* from) {
  Floats values;
  std::memcpy(static_cast<void*>(&values), from, sizeof values);
  return values;
}

inline void store_floats(float* to, Floats values) { std::memcpy(to, &values, sizeof values); }

}  // namespace treex
