// Eight floats or integers that are worked on at once, for kernels whose sums must stay in registers. Left to itself, a
// compiler spills those of a plain loop. Each lane rounds as a lone number would, and a lone number stands for eight.
// Avoid comparisons, as GCC does those lane by lane where a vector is wider than a register: use the signs.
#pragma once

#include <cmath>
#include <cstring>

#include "base/simd.hpp"

#if defined(__GNUC__) && !defined(TREEX_PLAIN_FLOATS)
#define TREEX_VECTORS
#else
#include "base/plain_vector.hpp"
#endif

namespace treex {

constexpr int kFloats = 8;
#define FOR_FLOATS(lane) TREEX_PRAGMA(omp simd) for (int lane = 0; lane < treex::kFloats; ++lane)

template <class Vector>
Vector loaded(const void* from) {
  Vector values;
  std::memcpy(static_cast<void*>(&values), from, sizeof values);
  return values;
}

#ifdef TREEX_VECTORS

using Floats = float __attribute__((vector_size(4 * kFloats)));
using Doubles = double __attribute__((vector_size(4 * kFloats)));  // Four.
using Ints = std::int32_t __attribute__((vector_size(4 * kFloats)));
using Words = std::uint32_t __attribute__((vector_size(4 * kFloats)));

inline Ints bits_of(Floats values) { return Ints(values); }
inline Floats from_bits(Ints bits) { return Floats(bits); }
inline Floats to_floats(Ints values) { return __builtin_convertvector(values, Floats); }
inline Ints to_ints(Floats values) { return __builtin_convertvector(values, Ints); }
inline Ints wrapping_sum(Ints a, Ints b) { return Ints(Words(a) + Words(b)); }
inline Ints lesser(Ints a, Ints b) { return a < b ? a : b; }
inline Ints greater(Ints a, Ints b) { return a > b ? a : b; }

inline std::uint32_t total_of(Ints values) {
  using Half = std::uint32_t __attribute__((vector_size(2 * kFloats)));
  Half halves[2];
  std::memcpy(halves, &values, sizeof halves);
  const Half sums = halves[0] + halves[1], pairs = sums + Half{sums[2], sums[3], sums[0], sums[1]};
  return pairs[0] + pairs[1];
}

#else

using Floats = PlainVector<float, kFloats>;
using Doubles = PlainVector<double, kFloats / 2>;
using Ints = PlainVector<std::int32_t, kFloats>;

inline Ints bits_of(Floats values) { return loaded<Ints>(&values); }
inline Floats from_bits(Ints bits) { return loaded<Floats>(&bits); }
inline Floats to_floats(Ints values) {
  return Floats::of([&](int lane) { return float(values[lane]); });
}
inline Ints to_ints(Floats values) {
  return Ints::of([&](int lane) { return std::int32_t(values[lane]); });
}
inline Ints wrapping_sum(Ints a, Ints b) {
  return Ints::of([&](int lane) { return std::int32_t(0u + a[lane] + b[lane]); });
}
inline Ints lesser(Ints a, Ints b) {
  return Ints::of([&](int lane) { return lesser(a[lane], b[lane]); });
}
inline Ints greater(Ints a, Ints b) {
  return Ints::of([&](int lane) { return greater(a[lane], b[lane]); });
}

inline std::uint32_t total_of(Ints values) {
  std::uint32_t total = 0;
  for (int lane = 0; lane < kFloats; ++lane) total += values[lane];
  return total;
}

#endif

inline Floats load_floats(const float* from) { return loaded<Floats>(from); }
inline Ints load_ints(const std::int32_t* from) { return loaded<Ints>(from); }
inline void store_floats(float* to, Floats values) { std::memcpy(to, &values, sizeof values); }
inline void store_ints(std::int32_t* to, Ints values) { std::memcpy(to, &values, sizeof values); }

inline Floats at_least_zero(Floats values) { return from_bits(bits_of(values) & ~(bits_of(values) >> 31)); }

inline Floats roots_of(Floats values) {
  alignas(32) float lanes[kFloats];
  store_floats(lanes, values);
  FOR_FLOATS(lane) lanes[lane] = std::sqrt(lanes[lane]);
  return load_floats(lanes);
}

inline LaneMask negative_lanes(Ints values) {
#if defined(TREEX_VECTORS) && defined(__SSE__)
  using Half = float __attribute__((vector_size(2 * kFloats)));
  Half halves[2];
  std::memcpy(halves, &values, sizeof halves);
  return __builtin_ia32_movmskps(halves[0]) | __builtin_ia32_movmskps(halves[1]) << 4;
#else
  return total_of(values >> 31 & loaded<Ints>(kLaneBit));
#endif
}

inline LaneMask negative_lanes(Floats values) { return negative_lanes(bits_of(values)); }

}  // namespace treex
