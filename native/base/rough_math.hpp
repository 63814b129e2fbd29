// Functions that are the same on every machine, have no branches, and are close enough for a network.
#pragma once

#include "base/floats.hpp"

namespace treex {

inline float rough_log(float value) {
  const auto bits = loaded<std::int32_t>(&value);
  const float fraction = float(bits & 0x7FFFFF) / (1 << 23);
  return 0.6931f * (float((bits >> 23) - 127) + fraction * (1.3466f - 0.3466f * fraction));
}

// The power is clamped to 12 either way.
inline float rough_exp(float power) {
  const float doublings = lesser(greater(power, -12.f), 12.f) * 1.4427f + 127;
  const auto whole = std::int32_t(doublings);
  const float fraction = doublings - float(whole);
  const std::int32_t bits = whole << 23;
  return loaded<float>(&bits) * (1 + fraction * (0.6565f + 0.3435f * fraction));
}

// From -1 to 1, and half of that at `scale`.
inline float squashed(float value, float scale = 1) { return value / (std::abs(value) + scale); }

}  // namespace treex
