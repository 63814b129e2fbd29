// The ground filter: progressive densification, as in Axelsson's method, but on a kriged surface. A point joins the
// ground if it lies within that surface's own error, so the tolerance follows the spacing of the ground returns.
#pragma once

#include "base/workers.hpp"

namespace treex {

// The rows of the points that are ground: at most one in each 25 cm cell. `trusted` is empty, or marks the points
// that may stand for rougher ground than usual. `settled` is empty too, or marks those that aren't doubted at all.
std::vector<Index> find_ground(Span<Point> points, Span<bool> trusted, Span<bool> settled, Workers& workers);

}  // namespace treex
