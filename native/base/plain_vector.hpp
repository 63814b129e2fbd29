// Stands in for GCC's and Clang's vector types under other compilers.
#pragma once

namespace treex {

template <class T, int Size>
struct PlainVector {
  T lanes[Size] = {};

  PlainVector() = default;
  PlainVector(T value) {
    for (T& lane : lanes) lane = value;
  }

  template <class ValueOf>
  static PlainVector of(ValueOf value_of) {
    PlainVector result;
    for (int lane = 0; lane < Size; ++lane) result.lanes[lane] = value_of(lane);
    return result;
  }

  T operator[](int lane) const { return lanes[lane]; }
  PlainVector operator~() const {
    return of([&](int lane) { return ~lanes[lane]; });
  }
  PlainVector& operator+=(PlainVector other) { return *this = *this + other; }

#define TREEX_BY_LANE(op)                                        \
  friend PlainVector operator op(PlainVector a, PlainVector b) { \
    return of([&](int lane) { return a[lane] op b[lane]; });     \
  }
  TREEX_BY_LANE(+)
  TREEX_BY_LANE(-)
  TREEX_BY_LANE(*)
  TREEX_BY_LANE(/)
  TREEX_BY_LANE(&)
  TREEX_BY_LANE(|)
  TREEX_BY_LANE(^)
  TREEX_BY_LANE(>>)
#undef TREEX_BY_LANE
};

}  // namespace treex
