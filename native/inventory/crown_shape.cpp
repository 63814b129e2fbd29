#include "inventory/crown_shape.hpp"

#include <map>
#include <numeric>

#include "base/key_index.hpp"

namespace treex {
namespace {

constexpr double kSlice = 0.25;
constexpr double kStrayCell = 0.75;

double turn(Point a, Point b, Point c) { return double(b.x - a.x) * (c.y - a.y) - double(b.y - a.y) * (c.x - a.x); }

// Quickhull: appends the corners to the right of a→b, then b.
void hull_side(Point a, Point b, Point* first, Point* last, std::vector<Point>& hull) {
  last = std::partition(first, last, [&](Point p) { return turn(a, b, p) < 0; });
  if (first == last) return hull.push_back(b);
  Point apex = *first;
  double deepest = 0;
  for (const Point* p = first; p != last; ++p)
    if (const double depth = turn(a, b, *p); depth < deepest || (depth == deepest && *p < apex)) {
      deepest = depth;
      apex = *p;
    }
  hull_side(a, apex, first, last, hull);
  hull_side(apex, b, first, last, hull);
}

std::vector<Point> convex_hull(std::vector<Point>& points) {
  std::vector<Point> hull;
  const auto [least, most] = std::minmax_element(points.begin(), points.end());
  const Point west = *least, east = *most;
  hull_side(west, east, points.data(), points.data() + points.size(), hull);
  hull_side(east, west, points.data(), points.data() + points.size(), hull);
  return hull;
}

double area_of(const std::vector<Point>& hull) {
  double twice = 0;
  for (std::size_t i = 2; i < hull.size(); ++i) twice += turn(hull[0], hull[i - 1], hull[i]);
  return twice / 2 / (kTicksPerMetre * kTicksPerMetre);
}

double diameter_of(double area) { return 2 * std::sqrt(area / kPi); }

// For each cell, one that stands for all that it is joined to through touching cells.
std::vector<Index> pieces_of(const std::vector<Point>& cells) {
  const auto key_of = [](Point cell, int x, int y, int z) {
    constexpr std::int64_t kMiddle = 1 << 20;
    return cell_key(cell.x + x + kMiddle, cell.y + y + kMiddle, cell.z + z + kMiddle);
  };
  std::vector<std::pair<std::uint64_t, Index>> sorted;
  for (Index cell = 0; cell < cells.size(); ++cell) sorted.push_back({key_of(cells[cell], 0, 0, 0), cell});
  std::sort(sorted.begin(), sorted.end());
  std::vector<Index> parents(cells.size());
  std::iota(parents.begin(), parents.end(), 0);
  const auto root = [&](Index cell) {
    while (parents[cell] != cell) cell = parents[cell] = parents[parents[cell]];
    return cell;
  };
  for (const auto& [x, y] : {std::pair{0, 0}, {0, 1}, {1, -1}, {1, 0}, {1, 1}}) {
    auto from = sorted.begin();
    for (const auto& [key, cell] : sorted) {
      const std::uint64_t lowest = key_of(cells[cell], x, y, x || y ? -1 : 1), highest = key_of(cells[cell], x, y, 1);
      while (from != sorted.end() && from->first < lowest) ++from;
      for (auto other = from; other != sorted.end() && other->first <= highest; ++other)
        parents[root(other->second)] = root(cell);
    }
  }
  for (Index cell = 0; cell < cells.size(); ++cell) parents[cell] = root(cell);
  return parents;
}

// Drops the pieces that hold under 1 % as many points as the largest.
std::vector<Point> without_strays(Span<Point> points) {
  const CellOf cell_of(kStrayCell * kTicksPerMetre);
  KeyIndex index;
  std::vector<Point> cells;
  std::vector<Index> cell_of_point(points.size);
  for (std::size_t i = 0; i < points.size; ++i) {
    const Point cell{cell_of(points[i].x), cell_of(points[i].y), cell_of(points[i].z)};
    if ((cell_of_point[i] = index.add(cell_key(cell.x, cell.y, cell.z))) == cells.size()) cells.push_back(cell);
  }
  const std::vector<Index> piece = pieces_of(cells);
  std::vector<std::size_t> sizes(cells.size(), 0);
  for (const Index cell : cell_of_point) ++sizes[piece[cell]];
  const std::size_t largest = *std::max_element(sizes.begin(), sizes.end());
  const std::size_t enough = std::min(largest, std::max<std::size_t>(3, largest / 100));
  std::vector<Point> body;
  body.reserve(points.size);
  for (std::size_t i = 0; i < points.size; ++i)
    if (sizes[piece[cell_of_point[i]]] >= enough) body.push_back(points[i]);
  return body;
}

struct Slice {
  std::vector<Point> points, hull;
  double area = 0;
};
using Slices = std::map<std::int32_t, Slice>;

// The highest point with another within half a metre, unless that would cut more than a metre off a sparse top.
double top_of(const Slices& slices) {
  std::vector<Point> high;
  for (auto slice = slices.rbegin(); slice != slices.rend() && slices.rbegin()->first - slice->first < 8; ++slice)
    high.insert(high.end(), slice->second.points.begin(), slice->second.points.end());
  const auto sorted_end = high.begin() + std::min<std::size_t>(high.size(), 64);
  std::partial_sort(high.begin(), sorted_end, high.end(),
                    [](Point a, Point b) { return a.z != b.z ? a.z > b.z : a < b; });
  for (auto p = high.begin(); p != sorted_end && high[0].z - p->z <= 1.5 * kTicksPerMetre; ++p)
    for (auto q = high.begin(); q != high.end(); ++q)
      if (const double x = p->x - q->x, y = p->y - q->y, z = p->z - q->z;
          p != q && x * x + y * y + z * z <= squared_ticks(0.5))
        return p->z / kTicksPerMetre;
  return high[0].z / kTicksPerMetre;
}

// From the widest slice down, the last one that is clearly wider than the stem before a gap of 1.5 m.
std::int32_t lowest_crown_slice(const Slices& slices, double stem_diameter) {
  const auto widest = std::max_element(slices.begin(), slices.end(),
                                       [](const auto& a, const auto& b) { return a.second.area < b.second.area; });
  const double wide =
      std::max((stem_diameter > 0 ? stem_diameter : 0.2) + 0.3, 0.25 * diameter_of(widest->second.area));
  std::int32_t lowest = widest->first;
  for (auto slice = std::make_reverse_iterator(widest);
       slice != slices.rend() && (lowest - slice->first) * kSlice <= 1.5; ++slice)
    if (diameter_of(slice->second.area) >= wide) lowest = slice->first;
  return lowest;
}

CrownShape crown_shape(Span<Point> points, double stem_diameter) {
  CrownShape shape;
  if (points.size == 0) return shape;
  const CellOf slice_of(kSlice * kTicksPerMetre);
  Slices slices;
  auto current = slices.end();
  for (const Point& p : without_strays(points)) {
    if (current == slices.end() || current->first != slice_of(p.z)) current = slices.try_emplace(slice_of(p.z)).first;
    current->second.points.push_back(p);
  }
  for (auto& [number, slice] : slices) slice.area = area_of(slice.hull = convex_hull(slice.points));

  const std::int32_t lowest = lowest_crown_slice(slices, stem_diameter);
  shape.top = top_of(slices);
  shape.base = std::min(lowest * kSlice, shape.top);
  std::vector<Point> corners;
  for (auto slice = slices.find(lowest); slice != slices.end(); ++slice) {
    // One slice may fall between two whorls, so its neighbours help to outline it.
    std::vector<Point> thicker;
    for (auto near = slices.lower_bound(std::max(slice->first - 1, lowest));
         near != slices.end() && near->first <= slice->first + 1; ++near)
      thicker.insert(thicker.end(), near->second.hull.begin(), near->second.hull.end());
    shape.volume += area_of(convex_hull(thicker)) * kSlice;
    corners.insert(corners.end(), slice->second.hull.begin(), slice->second.hull.end());
  }
  const std::vector<Point> outline = convex_hull(corners);
  shape.area = area_of(outline);
  for (const Point& p : outline) shape.outline.push_back({p.x / kTicksPerMetre, p.y / kTicksPerMetre});
  return shape;
}

}  // namespace

std::vector<Point> hull_corners(Span<Point> points, Workers& workers) {
  std::vector<std::vector<Point>> hulls(points.size / kPointGrain + 1);
  workers.ranges(points.size, kPointGrain, [&](std::size_t begin, std::size_t end, int) {
    std::vector<Point> part(points.data + begin, points.data + end);
    hulls[begin / kPointGrain] = convex_hull(part);
  });
  std::vector<Point> corners;
  for (const auto& hull : hulls) corners.insert(corners.end(), hull.begin(), hull.end());
  return corners.empty() ? corners : convex_hull(corners);
}

std::vector<CrownShape> crown_shapes(Groups<Point> trees, Span<double> stem_diameters, Workers& workers) {
  require(stem_diameters.size == trees.size(), "each tree needs a stem diameter, or NaN");
  std::vector<CrownShape> shapes(trees.size());
  workers.each(trees.size(), 1,
               [&](std::size_t tree) { shapes[tree] = crown_shape(trees[tree], stem_diameters[tree]); });
  return shapes;
}

}  // namespace treex
