// DBSCAN on a grid whose cells are cliques, with union-find over cells: no neighbour list is ever stored.
#pragma once

#include "base/workers.hpp"

namespace treex {

// Clusters in plan or in space. `groups` is empty, or holds a label for each point: points cluster only within
// their group, and group 0 is noise. A point counts as its own neighbour, and a border point joins its nearest core.
// Returns 0 for noise, and clusters from 1 in an order that the order of the points doesn't change.
Buffer<Label> dbscan(Span<Point> points, Span<Label> groups, bool in_plan, double radius, std::size_t min_points,
                     Workers& workers);

}  // namespace treex
