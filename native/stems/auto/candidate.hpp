// What may be a tree: an axis and a top. It comes from a peak of the votes, or from a trace that the votes carry on.
#pragma once

#include "canopy/votes.hpp"
#include "tubes/tracing.hpp"

namespace treex {

// Lengths are metres from the anchor.
struct Candidate {
  Point anchor;  // The upper end of its trace, or the middle of its crown.
  Index trace;   // kNoIndex for a peak.
  float x, y, lean_x, lean_y;
  float top, radius;  // Of the crown.
  float ground;
  float zoom;  // The mean of its cells'. The networks read its lengths enlarged by this.
};

inline Point moved(Point from, double x, double y, double z) {
  const auto sum = [](std::int32_t ticks, double metres) { return ticks + std::int32_t(metres * kTicksPerMetre); };
  return {sum(from.x, x), sum(from.y, y), sum(from.z, z)};
}

// A candidate's axis at any level.
class Spine {
 public:
  Spine(const Candidate& candidate, Groups<TracedTube> traces) : of(candidate) {
    if (of.trace == kNoIndex) return;
    require(of.trace < traces.size(), "a candidate names a trace that doesn't exist");
    tubes = traces[of.trace];
  }

  Candidate of;
  Span<TracedTube> tubes;

  float rise_to(double z) const { return float(z - of.anchor.z / kTicksPerMetre); }
  float rise_to(Point p) const { return float((double(p.z) - of.anchor.z) / kTicksPerMetre); }
  float foot() const { return tubes.size ? rise_to(tubes[0].tube.z) : 0; }

  // The stem's diameter against that of a usual tree of this height, from 0 to 1. A peak has 0.
  float stoutness() const { return usual_height() / (usual_height() + greater(of.top - of.ground, 1.f)); }
  float usual_height() const { return float(2 * at(foot() / 2).radius * kSlenderness); }

  // How much the candidate's shift and lean move the axis at a level. They leave a trace where it is.
  // `is_traced` is 0 or 1, so that a loop of these has no branch.
  static float shift_at(float rise, float is_traced) { return 1 - is_traced * kBend / (greater(rise, 0.f) + kBend); }
  static float lean_at(float rise, float is_traced) { return rise - is_traced * lesser(rise, 0.f); }

  struct Section {
    Plan centre;  // In the patch's frame.
    double radius;
  };
  Section at(float rise) const {
    if (!tubes.size) return {plan_of(of.anchor) + Plan{of.x + of.lean_x * rise, of.y + of.lean_y * rise}, 0};
    const float shift = shift_at(rise, 1), lean = lean_at(rise, 1);
    const Plan moved{of.x * shift + of.lean_x * lean, of.y * shift + of.lean_y * lean};
    const double z = of.anchor.z / kTicksPerMetre + rise;
    const TracedTube *last = tubes.end() - 1, *from = rise < 0 ? tubes.begin() : last - lesser(kEnd, tubes.size - 1);
    const TracedTube* to = last;
    if (z < from->tube.z) {
      to = from + lesser(kEnd, tubes.size - 1);
    } else if (rise < 0) {
      to = std::partition_point(from, last, [&](const TracedTube& piece) { return piece.tube.z <= z; });
      from = to - (to != from);
    }
    const Tube &low = from->tube, &high = to->tube;
    const double share = (z - kStraightening * greater(rise, 0.f) - low.z) / (high.z - low.z + 1e-6) * (from != to);
    return {Plan{low.x, low.y} + Plan{high.x - low.x, high.y - low.y} * share + moved,
            low.radius + (high.radius - low.radius) * std::clamp(share, 0.0, 1.0)};
  }

 private:
  static constexpr double kSlenderness = 65;     // A usual tree's height over its diameter.
  static constexpr float kBend = 1.5f;           // Metres above a trace in which its axis makes half of its shift.
  static constexpr std::size_t kEnd = 6;         // Beyond a trace, the axis runs on as so many tubes at its end do,
  static constexpr double kStraightening = 0.3;  // and upwards it loses this share of their lean.
};

}  // namespace treex
