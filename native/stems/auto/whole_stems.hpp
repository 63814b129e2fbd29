// The tracer finds most stems several times, loses a stem and finds it again, and follows twins down one foot.
#pragma once

#include "tubes/tracing.hpp"

namespace treex {

// Each stem once, in the order given. Its clearest trace stands for it, and gains the others where they go further.
std::vector<Trace> join_traces(Groups<TracedTube> traces, Workers& workers);

// Each stem without the tubes that lie in an earlier one, unless those are all.
std::vector<Trace> part_stems(Groups<TracedTube> stems, Workers& workers);

}  // namespace treex
