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
    : squared_rings_(edges_in_ticks(rings)), column_(column == 0 ? 0 : to_ticks(column)) {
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

void RingCounter::gather(const Scale& scale, Span<Point> places) {
  Point low = places[0], high = low;
  for (const Point p : places) {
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

// Adds the points of the rings that lie between two levels to `bins_`. `layer_of` takes ticks above the lower level.
template <class LayerOf>
void RingCounter::add_up(const Scale& scale, Point axis, std::int32_t from, std::int32_t to, LayerOf layer_of) {
  const Span<float> edges = scale.squared_rings_;
  const auto rings = std::int32_t(scale.rings());
  const float inner = edges[0], outer = edges[rings];
  const std::int32_t *all_x = x_.data(), *all_y = y_.data(), *all_z = z_.data();
  const float* all_weights = weights_.data();
  const std::size_t end = slab_starts_[slab_of(to) + 1];
  for (std::size_t next = slab_starts_[slab_of(from)]; next < end;) {
    alignas(64) std::int32_t x[kAtOnce], y[kAtOnce], z[kAtOnce], bins[kAtOnce], terms[kTerms][kAtOnce];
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
    layer_of(z, padded, bins);
    for (std::size_t i = 0; i < padded; ++i) bins[i] *= rings;
    for (const float edge : edges.part(1, rings))
      for (std::size_t i = 0; i < padded; ++i) bins[i] += squares[i] >= edge;
    Bin* all = bins_.data();
    for (std::size_t i = 0; i < count; ++i)
      for (std::size_t term = 0; term < kTerms; ++term) all[bins[i]].term[term] += std::uint32_t(terms[term][i]);
  }
}

TREEX_SIMD void RingCounter::count_round_a_place(const Scale& scale, Point place, std::int32_t* sums,
                                                 std::size_t stride) {
  const Span<std::int32_t> levels = scale.levels_;
  const std::int32_t lowest = levels[0];
  bins_.assign(scale.bins(), {});
  add_up(scale, place, place.z + lowest, place.z + levels[levels.size - 1],
         [&](const std::int32_t* rises, std::size_t count, std::int32_t* layers) {
           std::fill_n(layers, count, 0);
           for (const std::int32_t level : levels.part(1, levels.size - 1))
             for (std::size_t i = 0; i < count; ++i) layers[i] += rises[i] >= level - lowest;
         });
  for (std::size_t bin = 0; bin < bins_.size(); ++bin)
    for (std::size_t term = 0; term < kTerms; ++term) sums[term * stride + bin] = std::int32_t(bins_[bin].term[term]);
}

// Thin layers are summed from the bottom up, and each level is the difference of two such sums.
TREEX_SIMD void RingCounter::count_round_a_column(const Scale& scale, Span<Point> places, std::int32_t* sums,
                                                  std::size_t stride) {
  const std::int32_t thickness = scale.column_ / kLayersPerColumn;
  const CellOf layer_of(thickness);
  std::int64_t east = 0, north = 0;
  for (const Point place : places) {
    east += place.x - places[0].x;
    north += place.y - places[0].y;
  }
  const auto count = std::int64_t(places.size);
  const Point middle{places[0].x + std::int32_t(east / count), places[0].y + std::int32_t(north / count), 0};
  const auto edge = [&](Point place, std::int32_t level) { return layer_of(place.z + level + thickness / 2); };
  const auto [lowest, highest] =
      std::minmax_element(places.begin(), places.end(), [](Point a, Point b) { return a.z < b.z; });
  const std::int32_t first = edge(*lowest, scale.levels_.front()), last = edge(*highest, scale.levels_.back());
  const std::size_t rings = scale.rings();
  bins_.assign((last - first + 1) * rings, {});
  add_up(scale, middle, first * thickness, last * thickness,
         [&](const std::int32_t* rises, std::size_t count, std::int32_t* layers) {
           for (std::size_t i = 0; i < count; ++i) layers[i] = layer_of(rises[i]) + 1;
         });
  Bin* bins = bins_.data();
  for (std::size_t bin = rings; bin < bins_.size(); ++bin) {
    const Ints sum = wrapping_sum(loaded<Ints>(bins + bin), loaded<Ints>(bins + bin - rings));
    std::memcpy(bins[bin].term, &sum, sizeof sum);
  }
  for (const Point place : places) {
    const Bin* below = bins + (edge(place, scale.levels_[0]) - first) * rings;
    for (std::size_t level = 1; level < scale.levels_.size(); ++level) {
      const Bin* above = bins + (edge(place, scale.levels_[level]) - first) * rings;
      for (std::size_t ring = 0; ring < rings; ++ring)
        for (std::size_t term = 0; term < kTerms; ++term)
          sums[term * stride + (level - 1) * rings + ring] =
              std::int32_t(above[ring].term[term] - below[ring].term[term]);
      below = above;
    }
    sums += kTerms * stride;
  }
}

void RingCounter::count(const Scale& scale, Span<Point> places, std::int32_t* sums, std::size_t stride) {
  gather(scale, places);
  const double area = std::pow(scale.column_ / kTicksPerMetre, 2);
  const CellOf column_of(greater(scale.column_, 1));
  const auto are_apart = [&](Point a, Point b) {
    return column_of(a.x) != column_of(b.x) || column_of(a.y) != column_of(b.y) || std::abs(a.z - b.z) > kTallestRun;
  };
  for (std::size_t from = 0, to = 0; from < places.size; from = to) {
    for (++to; scale.column_ && to < places.size && !are_apart(places[from], places[to]);) ++to;
    if (scale.column_ && double(to - from) > kWorthSharing * area)
      count_round_a_column(scale, places.part(from, to), sums + from * kTerms * stride, stride);
    else
      for (std::size_t i = from; i < to; ++i) count_round_a_place(scale, places[i], sums + i * kTerms * stride, stride);
  }
}

}  // namespace treex
