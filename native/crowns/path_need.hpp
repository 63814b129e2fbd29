// Where paths can tell more than the votes do. In a sparse scan few points are linked, so its cells simply go to the
// trees that they vote for. Paths are needed there only round a high cell that fits no tree.
#pragma once

#include "canopy/claims.hpp"

namespace treex {

Buffer<Index> rows_needing_paths(Span<Point> points, Span<Vote> votes, const Claims& claims, Workers& workers);

}  // namespace treex
