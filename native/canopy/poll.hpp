// Asks the cells of the vegetation for their votes.
//
// In a sparse scan nearly each point has a cell of its own, and neighbours would say much the same. So the cell in the
// middle of each cube of eight is asked first. If it lies in a wide crown, it votes as the others' proxy.
#pragma once

#include "canopy/layer.hpp"
#include "canopy/votes.hpp"

namespace treex {

struct Cells {
  Span<Point> places;
  Span<double> heights;
  Span<Index> fine_cells;
};

struct Poll {
  Buffer<Vote> votes;          // Square by square, and within that column by column.
  Buffer<Index> voters;        // For each vote, the cell that cast it.
  Buffer<Label> vote_of_cell;  // Counted from 1.
};

Poll poll_cells(const Surroundings& around, const Cells& cells, const std::vector<Layer>& network, Workers& workers);

}  // namespace treex
