#include "tubes/foot.hpp"

#include "base/selection.hpp"
#include "tubes/stem_axis.hpp"

namespace treex {
namespace {

constexpr std::size_t kFootGrain = 1 << 12;

using Level = std::vector<std::uint8_t>;

// Marks the eight neighbours of each marked cell too.
Level widened(const std::uint8_t* cells, std::size_t width) {
  const std::size_t count = width * width;
  Level along_y(cells, cells + count);
  std::uint8_t* to = along_y.data();
  for (std::size_t first = 0; first < count; first += width) {
    for (std::size_t i = first + 1; i < first + width; ++i) to[i] |= cells[i - 1];
    for (std::size_t i = first + 1; i < first + width; ++i) to[i - 1] |= cells[i];
  }
  Level wide = along_y;
  const std::uint8_t* from = along_y.data();
  to = wide.data();
  for (std::size_t i = width; i < count; ++i) to[i] |= from[i - width];
  for (std::size_t i = width; i < count; ++i) to[i - width] |= from[i];
  return wide;
}

// Marks the filled cells that touch a reached one, and so on.
void flood(std::uint8_t* reached, const bool* filled, std::size_t width) {
  std::vector<std::size_t> waiting;
  for (std::size_t cell = 0; cell < width * width; ++cell)
    if (reached[cell] && filled[cell]) waiting.push_back(cell);
  while (!waiting.empty()) {
    const std::size_t x = waiting.back() / width, y = waiting.back() % width;
    waiting.pop_back();
    for (std::size_t near_x = x ? x - 1 : 0; near_x < std::min(x + 2, width); ++near_x)
      for (std::size_t near_y = y ? y - 1 : 0; near_y < std::min(y + 2, width); ++near_y) {
        const std::size_t cell = near_x * width + near_y;
        if (reached[cell] || !filled[cell]) continue;
        reached[cell] = 1;
        waiting.push_back(cell);
      }
  }
}

}  // namespace

Foot foot_of(Span<Point> points, Span<float> heights, Span<TracedTube> bole, const FootShape& shape, Workers& workers) {
  require(heights.size == points.size && bole.size > 0, "each point needs a height, and the bole a tube");
  require(shape.cell >= 0.001 && shape.reach < 1e3 && std::abs(shape.top) < 1e6 && shape.sectors > 0,
          "the foot's shape is out of range");
  const StemAxis axis(bole);
  // On a slope, a buttress runs down below the stem's own ground.
  const double bottom = bole[0].support.ground - shape.reach;
  const auto is_in_foot = [&](std::size_t row) {
    const double z = points[row].z / kTicksPerMetre;
    return heights[row] > float(shape.lowest_height) && z < shape.top && z > bottom &&
           length_of(place_of(points[row]) - axis.at(z).centre) < shape.reach - shape.cell;
  };
  Foot foot;
  foot.rows = rows_where(points.size, kFootGrain, is_in_foot, workers);
  const std::size_t count = foot.rows.size();
  for (auto* column : {&foot.z, &foot.radii, &foot.beyond_bark}) column->resize(count);
  for (auto* column : {&foot.sectors, &foot.levels, &foot.columns_x, &foot.columns_y}) column->resize(count);

  const double half_width = std::round(shape.reach / shape.cell);
  workers.each(count, kFootGrain, [&](std::size_t i) {
    const Point point = points[foot.rows[i]];
    const double z = point.z / kTicksPerMetre;
    const auto [centre, radius] = axis.at(z);
    const Place offset = place_of(point) - centre;
    const double turns = std::arg(offset) / (2 * kPi);
    foot.z[i] = z;
    foot.radii[i] = radius;
    foot.beyond_bark[i] = length_of(offset) - radius;
    foot.sectors[i] = std::int64_t((turns < 0 ? turns + 1 : turns) * shape.sectors) % shape.sectors;
    foot.levels[i] = std::int64_t((shape.top - z) / shape.cell);
    foot.columns_x[i] = std::int64_t(offset.real() / shape.cell + half_width);
    foot.columns_y[i] = std::int64_t(offset.imag() / shape.cell + half_width);
  });
  return foot;
}

Buffer<std::uint8_t> reached_cells(Span<bool> sources, Span<bool> filled, std::size_t width, bool on_the_level) {
  const std::size_t level_size = width * width;
  require(level_size > 0 && sources.size == filled.size && sources.size % level_size == 0,
          "both grids need the same square levels");
  Buffer<std::uint8_t> reached(sources.size);
  if (reached.empty()) return reached;
  std::copy(sources.begin(), sources.end(), reached.begin());
  // The top level counts twice, so that the first step may be as wide as one that skips a level.
  Level from_one_up = widened(reached.data(), width), from_two_up(level_size, 0);
  for (std::size_t first = 0; first < reached.size(); first += level_size) {
    std::uint8_t* level = reached.data() + first;
    const auto* is_filled = reinterpret_cast<const std::uint8_t*>(filled.data + first);
    const std::uint8_t *one_up = from_one_up.data(), *two_up = from_two_up.data();
    for (std::size_t cell = 0; cell < level_size; ++cell)
      level[cell] |= is_filled[cell] & (one_up[cell] | two_up[cell]);
    if (on_the_level) flood(level, filled.data + first, width);
    from_two_up = widened(from_one_up.data(), width);
    from_one_up = widened(level, width);
  }
  return reached;
}

}  // namespace treex
