// The `auto` preset's stem finder: a tube is found at a starting point, then followed down and up.
#pragma once

#include "tubes/tube.hpp"

namespace treex {

struct TracedTube {
  Tube tube;
  Support support;
};

// From the bottom up. Stretches where the stem is hidden have no tubes.
using Trace = std::vector<TracedTube>;

inline void check_traces(Groups<TracedTube> traces) {
  for (std::size_t i = 0; i < traces.size(); ++i) require(traces[i].size > 0, "a trace is empty");
  for (const TracedTube& piece : traces.items) require(piece.tube.is_sound(), "a tube is out of range");
}

constexpr double kThickestTraced = 3;  // Metres. The windows show too little of a wider circle.

struct TracingRules {
  double min_height, max_height;  // Of the starting points.
  double max_diameter;
};

// Every trace in a cloud, true or not, and some more than once. `may_start` is empty, or marks points to try.
std::vector<Trace> trace_stems(Span<Point> points, Span<float> heights, Span<bool> may_start, const TracingRules& rules,
                               Workers& workers);

// The best trace among the points of each tree; empty if there is none.
std::vector<Trace> trace_trees(Groups<Point> trees, Span<float> heights, const TracingRules& rules, Workers& workers);

}  // namespace treex
