// A stem's axis and radius at any level, as `axis_at` and `radius_at` in tubes/traces.py give them.
#pragma once

#include <complex>

#include "tubes/tracing.hpp"

namespace treex {

using Place = std::complex<double>;  // x + iy, in metres.

class StemAxis {
 public:
  struct Section {
    Place centre;
    double radius;
  };

  // The trace has a tube at least.
  explicit StemAxis(Span<TracedTube> trace) : trace_(trace) {
    const std::size_t end_tubes = std::min(trace.size, kEndTubes);
    lean_below_ = lean_of(trace.part(0, end_tubes));
    lean_above_ = lean_of(trace.part(trace.size - end_tubes, trace.size));
  }

  // Beyond the trace's ends the axis runs straight on, and the radius stays.
  Section at(double level) const {
    const Tube& lowest = trace_[0].tube;
    const Tube& highest = trace_[trace_.size - 1].tube;
    if (!(level > lowest.z)) return {centre_of(lowest) + (level - lowest.z) * lean_below_, lowest.radius};
    if (level >= highest.z) return {centre_of(highest) + (level - highest.z) * lean_above_, highest.radius};
    const auto is_above = [](double z, const TracedTube& piece) { return z < piece.tube.z; };
    const TracedTube* next = std::upper_bound(trace_.begin() + 1, trace_.end() - 1, level, is_above);
    const Tube& below = next[-1].tube;
    const Tube& above = next->tube;
    const double share = (level - below.z) / (above.z - below.z);
    return {centre_of(below) + share * (centre_of(above) - centre_of(below)),
            below.radius + share * (above.radius - below.radius)};
  }

 private:
  static constexpr std::size_t kEndTubes = 5;
  static constexpr std::size_t kFewestForADirection = 3;  // With fewer tubes, their fitted leans give the direction.

  static Place centre_of(const Tube& tube) { return {tube.x, tube.y}; }

  static Place lean_of(Span<TracedTube> tubes) {
    if (tubes.size >= kFewestForADirection) {
      const Tube& first = tubes[0].tube;
      const Tube& last = tubes[tubes.size - 1].tube;
      return (centre_of(last) - centre_of(first)) / (last.z - first.z);
    }
    Place sum;
    for (const TracedTube& piece : tubes) sum += Place(piece.tube.lean_x, piece.tube.lean_y);
    return sum / double(tubes.size);
  }

  Span<TracedTube> trace_;
  Place lean_below_, lean_above_;
};

inline Place place_of(Point point) { return {point.x / kTicksPerMetre, point.y / kTicksPerMetre}; }

// std::abs guards against overflow, which takes ten times as long.
inline double length_of(Place offset) {
  return std::sqrt(offset.real() * offset.real() + offset.imag() * offset.imag());
}

}  // namespace treex
