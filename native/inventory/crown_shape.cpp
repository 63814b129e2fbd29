#include "inventory/crown_shape.hpp"

#include <numeric>
#include <utility>

#include "base/key_index.hpp"

namespace treex {
namespace {

constexpr double kSlice = 0.25;
constexpr double kStrayCell = 0.75;

// Outlining a crown in thin slices, and dropping the points that touch no others, takes so many points on each square
// metre in plan. A sparser tree is shrunk until it has them, and its measures are enlarged again.
constexpr double kDenseFrom = 40;
constexpr double kLeastScale = 0.2;  // It serves down to about one point on each square metre.
constexpr double kMostGrowth = 3;    // The factor by which a crown's area may exceed that of its points' outline.

double turn(Point a, Point b, Point c) { return double(b.x - a.x) * (c.y - a.y) - double(b.y - a.y) * (c.x - a.x); }

// Quickhull: appends the corners to the right of a→b, then b.
void hull_side(Point a, Point b, Point* first, Point* last, std::vector<Point>& hull) {
  // std::partition would mispredict every other branch.
  Point* right_end = first;
  for (Point* p = first; p != last; ++p) {
    std::swap(*p, *right_end);
    right_end += turn(a, b, *right_end) < 0;
  }
  last = right_end;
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

// Appends the corners, and reorders the points.
void add_hull(Point* first, Point* last, std::vector<Point>& hull) {
  const auto [least, most] = std::minmax_element(first, last);
  const Point west = *least, east = *most;
  hull_side(west, east, first, last, hull);
  hull_side(east, west, first, last, hull);
}

std::vector<Point> convex_hull(std::vector<Point>& points) {
  std::vector<Point> hull;
  add_hull(points.data(), points.data() + points.size(), hull);
  return hull;
}

double area_of(Span<Point> hull) {
  double twice = 0;
  for (std::size_t i = 2; i < hull.size; ++i) twice += turn(hull[0], hull[i - 1], hull[i]);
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

// The slices that hold points, from the bottom up.
class Slices {
 public:
  explicit Slices(const std::vector<Point>& body) : points_(body.size()) {
    sort_into_slices(body);
    for (std::size_t slice = 0; slice < size(); ++slice) {
      add_hull(points_.data() + point_starts_[slice], points_.data() + point_starts_[slice + 1], corners_);
      corner_starts_.push_back(corners_.size());
      areas.push_back(area_of(corners(slice, slice + 1)));
    }
  }

  std::size_t size() const { return numbers.size(); }
  Span<Point> points_from(std::size_t slice) const {
    return Span<Point>(points_).part(point_starts_[slice], points_.size());
  }
  // The corners of each hull of the slices [first, end).
  Span<Point> corners(std::size_t first, std::size_t end) const {
    return Span<Point>(corners_).part(corner_starts_[first], corner_starts_[end]);
  }

  std::vector<std::int32_t> numbers;  // Each slice's bottom, in slices.
  std::vector<double> areas;

 private:
  void sort_into_slices(const std::vector<Point>& body) {
    const CellOf slice_of(kSlice * kTicksPerMetre);
    const auto [lowest, highest] =
        std::minmax_element(body.begin(), body.end(), [](Point a, Point b) { return a.z < b.z; });
    const std::int32_t first = slice_of(lowest->z);
    std::vector<std::size_t> cursors(slice_of(highest->z) - first + 1, 0);
    for (const Point point : body) ++cursors[slice_of(point.z) - first];
    for (std::size_t i = 0; i < cursors.size(); ++i) {
      const std::size_t count = std::exchange(cursors[i], point_starts_.back());
      if (count == 0) continue;
      numbers.push_back(first + std::int32_t(i));
      point_starts_.push_back(cursors[i] + count);
    }
    for (const Point point : body) points_[cursors[slice_of(point.z) - first]++] = point;
  }

  std::vector<Point> points_, corners_;
  std::vector<std::size_t> point_starts_{0}, corner_starts_{0};
};

// The highest point with another within half a metre, unless that would cut more than a metre off a sparse top.
std::int32_t top_of(const Slices& slices) {
  const auto first = std::upper_bound(slices.numbers.begin(), slices.numbers.end(), slices.numbers.back() - 8);
  const Span<Point> highest_slices = slices.points_from(first - slices.numbers.begin());
  std::vector<Point> high(highest_slices.begin(), highest_slices.end());
  const auto is_higher = [](Point a, Point b) { return a.z != b.z ? a.z > b.z : a < b; };
  for (auto p = high.begin(); p != high.end() && p - high.begin() < 64; ++p) {
    std::iter_swap(p, std::min_element(p, high.end(), is_higher));
    if (high[0].z - p->z > 1.5 * kTicksPerMetre) break;
    for (auto q = high.begin(); q != high.end(); ++q)
      if (const double x = p->x - q->x, y = p->y - q->y, z = p->z - q->z;
          p != q && x * x + y * y + z * z <= squared_ticks(0.5))
        return p->z;
  }
  return high[0].z;
}

// From the widest slice down, the last one that is clearly wider than the stem before a gap of 1.5 m.
std::size_t lowest_crown_slice(const Slices& slices, double stem_diameter) {
  const std::size_t widest = std::max_element(slices.areas.begin(), slices.areas.end()) - slices.areas.begin();
  const double wide =
      std::max((stem_diameter > 0 ? stem_diameter : 0.2) + 0.3, 0.25 * diameter_of(slices.areas[widest]));
  std::size_t lowest = widest;
  for (std::size_t slice = widest; slice-- > 0 && (slices.numbers[lowest] - slices.numbers[slice]) * kSlice <= 1.5;)
    if (diameter_of(slices.areas[slice]) >= wide) lowest = slice;
  return lowest;
}

// All but the top's x and y.
CrownShape dense_shape(Span<Point> points, double stem_diameter) {
  const Slices slices(without_strays(points));
  const std::size_t lowest = lowest_crown_slice(slices, stem_diameter);
  CrownShape shape;
  shape.top = top_of(slices) / kTicksPerMetre;
  shape.base = std::min(slices.numbers[lowest] * kSlice, shape.top);

  std::vector<Point> corners, hull;
  const auto outline = [&](std::size_t first, std::size_t end) {
    const Span<Point> of_slices = slices.corners(first, end);
    corners.assign(of_slices.begin(), of_slices.end());
    hull.clear();
    add_hull(corners.data(), corners.data() + corners.size(), hull);
  };
  const auto touches_next = [&](std::size_t slice) {
    return slice + 1 < slices.size() && slices.numbers[slice + 1] == slices.numbers[slice] + 1;
  };
  for (std::size_t slice = lowest; slice < slices.size(); ++slice) {
    // One slice may fall between two whorls, so its neighbours help to outline it.
    outline(slice - (slice > lowest && touches_next(slice - 1)), slice + 1 + touches_next(slice));
    shape.volume += area_of(hull) * kSlice;
  }
  outline(lowest, slices.size());
  shape.area = area_of(hull);
  for (const Point& p : hull) shape.outline.push_back({p.x / kTicksPerMetre, p.y / kTicksPerMetre});
  return shape;
}

// The factor by which a tree's lengths have to shrink for it to be dense.
double scale_to_density(Span<Point> points) {
  std::int32_t west = kMaxTicks, east = -kMaxTicks, south = kMaxTicks, north = -kMaxTicks;
  for (const Point p : points) {
    west = std::min(west, p.x);
    east = std::max(east, p.x);
    south = std::min(south, p.y);
    north = std::max(north, p.y);
  }
  const double width = std::max((east - west) / kTicksPerMetre, 1.0);
  const double depth = std::max((north - south) / kTicksPerMetre, 1.0);
  const double ellipse_area = kPi / 4 * (width * depth);
  return std::clamp(std::sqrt(double(points.size) / ellipse_area / kDenseFrom), kLeastScale, 1.0);
}

// A crown's area over that of its points' convex hull, which stops short of the edge. The share of the crown that lies
// outside the hull is about the share of the points that are its corners.
double growth_beyond_outline(std::size_t points, std::size_t corners) {
  const std::size_t inner_points = points - std::min(points, corners);
  return std::min(double(points + 1) / double(inner_points + 1), kMostGrowth);
}

CrownShape sparse_shape(Span<Point> points, double scale) {
  const auto shrunk = [&](std::int32_t ticks) { return std::int32_t(std::rint(ticks * scale)); };
  std::vector<Point> shrunken(points.size);
  for (std::size_t i = 0; i < points.size; ++i)
    shrunken[i] = {shrunk(points[i].x), shrunk(points[i].y), shrunk(points[i].z)};
  CrownShape shape = dense_shape(shrunken, NAN);

  // The top is taken from its point, as enlarging it would leave a rounding error.
  std::int32_t top = -kMaxTicks;
  std::size_t crown_points = 0;
  for (std::size_t i = 0; i < points.size; ++i) {
    const double level = shrunken[i].z / kTicksPerMetre;
    if (level <= shape.top) top = std::max(top, points[i].z);
    crown_points += level <= shape.top && level >= shape.base;
  }
  const double growth = growth_beyond_outline(crown_points, shape.outline.size());
  shape.top = top / kTicksPerMetre;
  shape.base = std::min(shape.base / scale, shape.top);
  shape.area *= growth / (scale * scale);
  shape.volume *= growth / (scale * scale * scale);
  for (auto& corner : shape.outline) corner = {corner[0] / scale, corner[1] / scale};
  return shape;
}

// Ties go by coordinates, so that the points' order doesn't matter.
Point point_at_level(Span<Point> points, std::int32_t z) {
  Point best{-kMaxTicks, -kMaxTicks, z};
  for (const Point p : points)
    if (p.z == z && std::tie(p.y, p.x) > std::tie(best.y, best.x)) best = p;
  return best;
}

CrownShape crown_shape(Span<Point> points, double stem_diameter) {
  if (points.size == 0) return {};
  // A tree whose stem shows is scanned densely enough, and its stray points are a neighbour's.
  const double scale = std::isnan(stem_diameter) ? scale_to_density(points) : 1;
  CrownShape shape = scale < 1 ? sparse_shape(points, scale) : dense_shape(points, stem_diameter);
  const Point top = point_at_level(points, std::int32_t(std::rint(shape.top * kTicksPerMetre)));
  shape.top_x = top.x / kTicksPerMetre;
  shape.top_y = top.y / kTicksPerMetre;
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
