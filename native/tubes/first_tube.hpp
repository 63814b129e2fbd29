// Looks for a stem at a starting point: first the direction in which points line up, then a circle round that line.
#pragma once

#include <optional>

#include "tubes/tracing.hpp"

namespace treex {

constexpr double kEvidenceToStart = 12;
constexpr double kLeastArc = 0.25;
constexpr double kSharp = 0.03;  // Metres of noise. A tube with more is blurred.

// One for each thread.
class FirstTube {
 public:
  FirstTube(const Scene& scene, double max_diameter) : scene_(scene), max_diameter_(max_diameter) {}

  std::optional<TracedTube> through(Point start, bool or_blurred);

 private:
  struct Guess {
    Tube tube;
    double contrast;
  };

  std::optional<TracedTube> sharp_tube(Tube axis);
  std::optional<TracedTube> faint_tube(Tube axis);
  bool stands_out(const Tube& axis, double tolerance) const;
  Guess best_drawn_circle(const Tube& axis, double reach);
  Guess best_fixed_circle(const Tube& axis, Span<double> radii, int directions) const;
  std::optional<TracedTube> best_fitted(Span<Guess> guesses, double most_noise);

  const Scene& scene_;
  double max_diameter_;
  Window window_, fitting_;
};

}  // namespace treex
