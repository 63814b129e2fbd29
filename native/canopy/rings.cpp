#include "canopy/rings.hpp"

namespace treex {
namespace {

constexpr Index kHeaviest = 1024;
constexpr float kSoftening = 400 * 400;  // Squared ticks: a point on the axis has no direction.
constexpr int kSlabBits = 6;
constexpr std::int32_t kLayersPerColumn = 4, kTallestRun = 500000;
// Places over a square metre. Fewer gain little from sharing a count, and so each gets its exact one.
constexpr double kWorthSharing = 4.5;
constexpr std::size_t kAtOnce = 256;  // Points.

// A vector's own filling copies each item through the stack, and takes longer than the counting.
template <class Item>
Item* cleared(Item* items, std::size_t count) {
  std::memset(items, 0, count * sizeof(Item));
  return items;
}

std::vector<float> edges_in_ticks(Span<double> metres) {
  require(metres.size >= 2 && metres.size <= 64, "a scale needs 2 to 64 edges");
  std::vector<float> edges;
  for (const double edge : metres) {
    require(std::abs(edge) <= 1000, "an edge is out of range");
    edges.push_back(float(std::round(edge * kTicksPerMetre)));
  }
  require(std::is_sorted(edges.begin(), edges.end()), "edges must ascend");
  return edges;
}

}  // namespace

Scale::Scale(Span<Point> points, Span<Index> weights, Span<double> rings, Span<double> levels, double column,
             Workers& workers)
    : squared_rings_(edges_in_ticks(rings)),
      column_(column == 0 ? 0 : to_ticks(column)),
      layer_(greater(column_ / kLayersPerColumn, 1)),
      layer_of_(layer_) {
  require(weights.size == points.size, "each point needs a weight");
  require(column_ == 0 || (column_ >= 1000 && kSquareSide % column_ == 0), "a column must divide a square");
  reach_ = std::int32_t(squared_rings_.back()) + 1;
  require(squared_rings_[0] >= 0 && reach_ < 20 * kSquareSide, "a ring is out of range");
  for (float& edge : squared_rings_) edge *= edge;
  for (const float edge : edges_in_ticks(levels)) levels_.push_back(std::int32_t(edge));
  Grouping squares = group_squares(points, kSquareSide, workers);
  for (const std::uint64_t key : squares.keys) squares_.add(key);
  starts_ = std::move(squares.starts);
  sources_.resize(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t i) {
    sources_[i] = {points[squares.rows[i]], float(lesser(weights[squares.rows[i]], kHeaviest)) * kTermUnit};
  });
}

void RingCounter::gather() {
  const Scale& scale = *scale_;
  Point low = places_[0], high = low;
  for (const Point p : places_) {
    low = {lesser(low.x, p.x), lesser(low.y, p.y), lesser(low.z, p.z)};
    high = {greater(high.x, p.x), greater(high.y, p.y), greater(high.z, p.z)};
  }
  const std::int32_t reach = scale.reach_;
  const std::int32_t bottom = low.z + scale.levels_.front() - scale.column_,
                     top = high.z + scale.levels_.back() + scale.column_;
  const CellOf square_of(kSquareSide);
  const auto within = [](std::int32_t value, std::int32_t from, std::int32_t to) {
    return std::uint32_t(value - from) <= std::uint32_t(to - from);
  };
  std::size_t count = 0;
  for (auto x = square_of(low.x - reach); x <= square_of(high.x + reach); ++x)
    for (auto y = square_of(low.y - reach); y <= square_of(high.y + reach); ++y) {
      const Index square = scale.squares_.find(cell_key(x, y));
      if (square == kNoIndex) continue;
      const auto sources = Span(scale.sources_).part(scale.starts_[square], scale.starts_[square + 1]);
      found_.resize(greater(found_.size(), count + sources.size));
      Scale::Source* found = found_.data();
      for (const Scale::Source source : sources) {
        const Point p = source.point;
        found[count] = source;
        count += within(p.x, low.x - reach, high.x + reach) & within(p.y, low.y - reach, high.y + reach) &
                 within(p.z, bottom, top);
      }
    }
  const int shift = shift_ = greater(bit_width(std::uint32_t(top - bottom)) - kSlabBits, 0);
  bottom_ = bottom;
  top_ = top;
  slab_starts_.assign(slab_of(top) + 3, 0);
  for (auto* axis : {&x_, &y_, &z_}) axis->resize(count + kFloats);
  weights_.resize(count + kFloats);
  Index* starts = slab_starts_.data();
  for (std::size_t i = 0; i < count; ++i) ++starts[((found_[i].point.z - bottom) >> shift) + 2];
  std::partial_sum(slab_starts_.begin(), slab_starts_.end(), slab_starts_.begin());
  for (std::size_t i = 0; i < count + kFloats; ++i) {
    const auto [p, weight] = i < count ? found_[i] : Scale::Source{low, 0};
    const std::size_t at = i < count ? starts[((p.z - bottom) >> shift) + 1]++ : i;
    x_[at] = p.x;
    y_[at] = p.y;
    z_[at] = p.z;
    weights_[at] = weight;
  }
}

// Adds the points of the rings that lie between two levels to `bins`. `layer_of` takes ticks above the lower level.
template <class LayerOf>
void RingCounter::add_up(Point axis, std::int32_t from, std::int32_t to, LayerOf layer_of, Bin* bins) const {
  const Scale& scale = *scale_;
  const Span<float> edges = scale.squared_rings_;
  const auto rings = std::int32_t(scale.rings());
  const float inner = edges[0], outer = edges[rings];
  const std::int32_t *all_x = x_.data(), *all_y = y_.data(), *all_z = z_.data();
  const float* all_weights = weights_.data();
  const std::size_t end = slab_starts_[slab_of(to) + 1];
  for (std::size_t next = slab_starts_[slab_of(from)]; next < end;) {
    alignas(64) std::int32_t x[kAtOnce], y[kAtOnce], z[kAtOnce], bin_of[kAtOnce], terms[kTerms][kAtOnce];
    alignas(64) float weights[kAtOnce], squares[kAtOnce];
    std::size_t count = 0;
    while (next < end && count + 32 + kLanes <= kAtOnce) {
      const std::size_t first = next;
      LaneMask wanted = 0;
      for (int lane = 0; lane < 32 && next < end; lane += kFloats, next += kFloats) {
        const Floats dx = to_floats(load_ints(all_x + next) - axis.x), dy = to_floats(load_ints(all_y + next) - axis.y);
        const Floats squared = dx * dx + dy * dy;
        const Ints level = load_ints(all_z + next);
        wanted |= negative_lanes(bits_of(squared - outer) & ~bits_of(squared - inner) & ~(level - from) & (level - to))
                  << lane;
      }
      for (; wanted; ++count) {
        const std::size_t i = first + pop_lane(wanted);
        x[count] = all_x[i];
        y[count] = all_y[i];
        z[count] = all_z[i];
        weights[count] = all_weights[i];
      }
    }
    FOR_LANES(lane) {
      x[count + lane] = axis.x;
      y[count + lane] = axis.y;
      z[count + lane] = from;
      weights[count + lane] = 0;
    }
    const std::size_t padded = (count + kLanes - 1) / kLanes * kLanes;
    for (std::size_t i = 0; i < padded; ++i) {
      const auto dx = float(x[i] - axis.x), dy = float(y[i] - axis.y);
      const float inverse = 1.f / std::sqrt((squares[i] = dx * dx + dy * dy) + kSoftening);
      const float cos = dx * inverse, sin = dy * inverse;
      terms[0][i] = std::int32_t(weights[i]);
      terms[1][i] = std::int32_t(weights[i] * cos);
      terms[2][i] = std::int32_t(weights[i] * sin);
      terms[3][i] = std::int32_t(weights[i] * (cos * cos - sin * sin));
      terms[4][i] = std::int32_t(weights[i] * 2.f * cos * sin);
      z[i] -= from;
    }
    layer_of(z, padded, bin_of);
    for (std::size_t i = 0; i < padded; ++i) bin_of[i] *= rings;
    for (const float edge : edges.part(1, rings))
      for (std::size_t i = 0; i < padded; ++i) bin_of[i] += squares[i] >= edge;
    for (std::size_t i = 0; i < count; ++i)
      for (std::size_t term = 0; term < kTerms; ++term) bins[bin_of[i]].term[term] += std::uint32_t(terms[term][i]);
  }
}

TREEX_SIMD void RingCounter::count_round_a_place(Point place, std::int32_t* sums, std::size_t stride) {
  const Span<std::int32_t> levels = scale_->levels_;
  const std::int32_t lowest = levels[0];
  const auto level_of = [&](const std::int32_t* rises, std::size_t count, std::int32_t* layers) {
    std::fill_n(layers, count, 0);
    for (const std::int32_t level : levels.part(1, levels.size - 1))
      for (std::size_t i = 0; i < count; ++i) layers[i] += rises[i] >= level - lowest;
  };
  bins_.resize(scale_->bins());
  add_up(place, place.z + lowest, place.z + levels[levels.size - 1], level_of, cleared(bins_.data(), bins_.size()));
  for (std::size_t bin = 0; bin < bins_.size(); ++bin)
    for (std::size_t term = 0; term < kTerms; ++term) sums[term * stride + bin] = std::int32_t(bins_[bin].term[term]);
}

// Thin layers are summed from the bottom up, so that any level is the difference of two such sums.
TREEX_SIMD void RingCounter::count_round_a_column(Column& column) {
  const Scale& scale = *scale_;
  const Span<Point> places = column.places;
  std::int64_t east = 0, north = 0;
  for (const Point place : places) {
    east += place.x - places[0].x;
    north += place.y - places[0].y;
  }
  const auto count = std::int64_t(places.size);
  const Point middle{places[0].x + std::int32_t(east / count), places[0].y + std::int32_t(north / count), 0};
  const auto [lowest, highest] =
      std::minmax_element(places.begin(), places.end(), [](Point a, Point b) { return a.z < b.z; });
  const std::int32_t first = scale.layer_near(lowest->z + scale.levels_.front());
  const std::int32_t last = scale.layer_near(highest->z + scale.levels_.back());
  const std::size_t rings = scale.rings(), bin_count = (last - first + 1) * rings;
  column.first_layer = first;
  column.first_bin = Index(layer_sums_.size());
  layer_sums_.resize(column.first_bin + bin_count);
  Bin* bins = cleared(&layer_sums_[column.first_bin], bin_count);
  const auto layer_above = [layer_of = scale.layer_of_](const std::int32_t* rises, std::size_t count,
                                                        std::int32_t* layers) {
    for (std::size_t i = 0; i < count; ++i) layers[i] = layer_of(rises[i]) + 1;
  };
  add_up(middle, first * scale.layer_, last * scale.layer_, layer_above, bins);
  for (std::size_t ring = 0; ring < rings; ++ring) {
    Ints sum{};
    for (std::size_t bin = ring; bin < bin_count; bin += rings) {
      sum = wrapping_sum(sum, loaded<Ints>(bins + bin));
      std::memcpy(bins[bin].term, &sum, sizeof sum);
    }
  }
}

void RingCounter::read_from_column(const Column& column, Point place, std::int32_t* sums, std::size_t stride) const {
  const Scale& scale = *scale_;
  const std::size_t rings = scale.rings();
  const auto under = [&](std::size_t level) {
    const std::int32_t layer = scale.layer_near(place.z + scale.levels_[level]) - column.first_layer;
    return &layer_sums_[column.first_bin + layer * rings];
  };
  for (std::size_t level = 0; level + 1 < scale.levels_.size(); ++level) {
    const Bin *below = under(level), *above = under(level + 1);
    for (std::size_t ring = 0; ring < rings; ++ring)
      for (std::size_t term = 0; term < kTerms; ++term)
        sums[term * stride + level * rings + ring] = std::int32_t(above[ring].term[term] - below[ring].term[term]);
  }
}

void RingCounter::find_columns() {
  columns_.clear();
  layer_sums_.clear();
  column_of_place_.assign(places_.size, kNoIndex);
  if (!scale_->column_) return;
  const double area = std::pow(scale_->column_ / kTicksPerMetre, 2);
  const CellOf column_of(scale_->column_);
  const auto are_apart = [&](Point a, Point b) {
    return column_of(a.x) != column_of(b.x) || column_of(a.y) != column_of(b.y) || std::abs(a.z - b.z) > kTallestRun;
  };
  for (std::size_t from = 0, to = 0; from < places_.size; from = to) {
    while (to < places_.size && !are_apart(places_[from], places_[to])) ++to;
    if (double(to - from) <= kWorthSharing * area) continue;
    std::fill_n(&column_of_place_[from], to - from, Index(columns_.size()));
    columns_.push_back({places_.part(from, to)});
  }
}

void RingCounter::enter(const Scale& scale, Span<Point> places) {
  scale_ = &scale;
  places_ = places;
  gather();
  find_columns();
}

void RingCounter::count(Index place, std::int32_t* sums, std::size_t stride) {
  if (column_of_place_[place] == kNoIndex) return count_round_a_place(places_[place], sums, stride);
  Column& column = columns_[column_of_place_[place]];
  if (column.first_bin == kNoIndex) count_round_a_column(column);
  read_from_column(column, places_[place], sums, stride);
}

}  // namespace treex
