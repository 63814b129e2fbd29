#include "canopy/surroundings.hpp"

#include <array>

#include "base/floats.hpp"

namespace treex {
namespace {

// Terms are summed as integers, so the order of the points, which differs from tile to tile, can't change them.
constexpr float kUnit = 64;
constexpr Index kHeaviest = 1024;
constexpr float kSoftening = 400 * 400;  // Squared ticks: a point on the axis has no direction.
constexpr float kPrior = 1.5f;           // A ring with fewer points than this has a weak direction.
constexpr float kAmountScale = 0.8f;

constexpr std::int32_t kTaskSide = 32000;  // Ticks. The sides of the scales' columns divide it.
constexpr std::size_t kMostAtOnce = 400;   // Places.
constexpr std::size_t kEdgesAtOnce = 4;

// The surface is sampled at these metres along each ray. The inner rings are "nearby".
constexpr std::array<float, 6> kSampledRings = {0.8f, 1.5f, 2.4f, 3.6f, 5.2f, 7.5f};
constexpr std::size_t kRays = 12, kNearRings = 3, kOwnTerms = 4;
constexpr std::int32_t kWindowMargin = 21;  // Pixels.
constexpr float kUnscannedTerm = -1.5f;

// Unsigned, so that a sum beyond any real scan wraps round instead of being undefined.
struct Sums {
  std::uint32_t term[kTerms];
  float operator[](int which) const { return float(static_cast<std::int32_t>(term[which])) / kUnit; }
};

// The points within reach of a column of places, sorted into thin slabs, so that each level is one run of them.
class Nearby {
 public:
  void gather(const Surroundings::Scale& scale, Span<Point> places, Span<Index> rows) {
    Point low = places[rows[0]], high = low;
    for (const Index row : rows) {
      const Point p = places[row];
      low = {lesser(low.x, p.x), lesser(low.y, p.y), lesser(low.z, p.z)};
      high = {greater(high.x, p.x), greater(high.y, p.y), greater(high.z, p.z)};
    }
    bottom_ = low.z + scale.levels.front();
    const std::int32_t top = high.z + scale.levels.back();
    shift_ = greater(9, bit_width(std::uint32_t(top - bottom_)) - 10);
    slab_starts_.assign(slab_of(top) + 3, 0);
    const CellOf column_of(scale.side);
    const float reach = 1.001f * scale.squared_rings.back();
    std::size_t count = 0;
    for (auto x = column_of(low.x - scale.reach); x <= column_of(high.x + scale.reach); ++x)
      for (auto y = column_of(low.y - scale.reach); y <= column_of(high.y + scale.reach); ++y) {
        const Index column = scale.columns.find(cell_key(x, y));
        if (column == kNoIndex) continue;
        found_.resize(greater<std::size_t>(found_.size(), count + scale.starts[column + 1] - scale.starts[column]));
        for (auto i = scale.starts[column]; i < scale.starts[column + 1]; ++i) {
          const Point p = (found_[count] = scale.sources[i]).point;
          const auto dx = float(p.x - std::clamp(p.x, low.x, high.x)), dy = float(p.y - std::clamp(p.y, low.y, high.y));
          count += (dx * dx + dy * dy < reach) & (p.z >= bottom_) & (p.z < top);
        }
      }
    for (std::size_t i = 0; i < count; ++i) ++slab_starts_[slab_of(found_[i].point.z) + 2];
    std::partial_sum(slab_starts_.begin(), slab_starts_.end(), slab_starts_.begin());
    for (auto* axis : {&x_, &y_, &z_}) axis->resize(count + kLanes);
    weights_.resize(count + kLanes);
    for (std::size_t i = 0; i < count + kLanes; ++i) {
      const auto [p, weight] = i < count ? found_[i] : Surroundings::Source{low, 0};
      const std::size_t at = i < count ? slab_starts_[slab_of(p.z) + 1]++ : i;
      x_[at] = p.x;
      y_[at] = p.y;
      z_[at] = p.z;
      weights_[at] = weight * kUnit;
    }
  }

  TREEX_SIMD void add(const Surroundings::Scale& scale, Point place, Sums* sums) const {
    const std::vector<float>& edges = scale.squared_rings;
    const std::size_t rings = edges.size() - 1;
    for (std::size_t level = 0; level + 1 < scale.levels.size(); ++level) {
      const std::int32_t from = place.z + scale.levels[level], to = place.z + scale.levels[level + 1];
      const Index begin = slab_starts_[slab_of(from)], end = slab_starts_[slab_of(to) + 1];
      Sums within[64 + kEdgesAtOnce];
      within[0] = {};
      for (std::size_t first = edges[0] == 0; first <= rings && begin < end; first += kEdgesAtOnce) {
        const auto edge = [&](std::size_t i) { return edges[lesser(first + i, rings)]; };
        sum_within(place, begin, end, from, to, {edge(0), edge(1), edge(2), edge(3)}, within + first);
      }
      for (std::size_t ring = 0; ring < rings; ++ring)
        for (std::size_t term = 0; term < kTerms; ++term)
          sums[level * rings + ring].term[term] =
              begin < end ? within[ring + 1].term[term] - within[ring].term[term] : 0;
    }
  }

 private:
  std::size_t slab_of(std::int32_t z) const { return std::uint32_t(z - bottom_) >> shift_; }

  // The sums over all that lies between two levels and within each of some edges.
  void sum_within(Point place, Index begin, Index end, std::int32_t from, std::int32_t to,
                  const std::array<float, kEdgesAtOnce>& edges, Sums* result) const {
    Ints sums[kEdgesAtOnce][kTerms] = {};
    for (Index i = begin; i < end; i += kFloats) {
      const Floats dx = to_floats(load_ints(&x_[i]) - place.x), dy = to_floats(load_ints(&y_[i]) - place.y);
      const Ints z = load_ints(&z_[i]), outside = ((z - from) | ((to - 1) - z)) >> 31;
      const Floats squared = dx * dx + dy * dy, inverse = 1.f / roots_of(squared + kSoftening);
      const Floats cos = dx * inverse, sin = dy * inverse,
                   weight = from_bits(bits_of(load_floats(&weights_[i])) & ~outside);
      const Ints terms[kTerms] = {to_ints(weight), to_ints(weight * cos), to_ints(weight * sin),
                                  to_ints(weight * (cos * cos - sin * sin)), to_ints(weight * 2.f * cos * sin)};
      TREEX_PRAGMA(GCC unroll 4)
      for (std::size_t edge = 0; edge < kEdgesAtOnce; ++edge) {
        const Ints inside = bits_of(squared - edges[edge]) >> 31;
        TREEX_PRAGMA(GCC unroll 5)
        for (std::size_t term = 0; term < kTerms; ++term)
          sums[edge][term] = wrapping_sum(sums[edge][term], terms[term] & inside);
      }
    }
    for (std::size_t edge = 0; edge < kEdgesAtOnce; ++edge)
      for (std::size_t term = 0; term < kTerms; ++term) result[edge].term[term] = total_of(sums[edge][term]);
  }

  std::int32_t bottom_ = 0;
  int shift_ = 0;
  Buffer<Surroundings::Source> found_;
  std::vector<Index> slab_starts_;
  Buffer<std::int32_t> x_, y_, z_;
  Buffer<float> weights_;
};

// The frame's x points to where most lies, and its y to the heavier side in the far scales.
Frame normalise(Span<Sums> sums, std::size_t first_far_bin, float* row) {
  float x = 0, y = 0, far_x = 0, far_y = 0;
  for (std::size_t bin = 0; bin < sums.size; ++bin) {
    float* terms = row + bin * kTerms;
    const float amount = greater(sums[bin][0], 0.f), share = 1 / (amount + kPrior);
    terms[0] = kAmountScale * (std::sqrt(std::sqrt(amount + 1)) - 1);
    for (int term = 1; term < int(kTerms); ++term) terms[term] = sums[bin][term] * share;
    (bin < first_far_bin ? x : far_x) += terms[1] * terms[0];
    (bin < first_far_bin ? y : far_y) += terms[2] * terms[0];
  }
  x += 0.1f * far_x;
  y += 0.1f * far_y;
  const float length = std::sqrt(x * x + y * y);
  Frame frame = length > 0 ? Frame{x / length, y / length, 1} : Frame{1, 0, 1};
  if (far_y * frame.cos < far_x * frame.sin) frame.mirror = -1;
  const float cos2 = frame.cos * frame.cos - frame.sin * frame.sin, sin2 = 2 * frame.cos * frame.sin;
  const auto turn = [&](float* pair, float cos, float sin) {
    const float along = pair[0] * cos + pair[1] * sin;
    pair[1] = (pair[1] * cos - pair[0] * sin) * frame.mirror;
    pair[0] = along;
  };
  for (std::size_t bin = 0; bin < sums.size; ++bin) {
    turn(row + bin * kTerms + 1, frame.cos, frame.sin);
    turn(row + bin * kTerms + 3, cos2, sin2);
  }
  return frame;
}

// The surface round a place, against its level over the place. Then the place's own terms.
Outlook sample_surface(const CanopySurface::Window& window, Point place, Frame frame, double height, float* row) {
  constexpr float kCos[kRays] = {1, 0.866f, 0.5f, 0, -0.5f, -0.866f, -1, -0.866f, -0.5f, 0, 0.5f, 0.866f};
  const float depth = window.at(place, 0, 0).rise;
  Outlook outlook{depth, depth, 0};
  for (std::size_t ring = 0; ring < kSampledRings.size(); ++ring)
    for (std::size_t ray = 0; ray < kRays; ++ray) {
      const float radius = kSampledRings[ring], x = radius * kCos[ray];
      const float y = radius * kCos[(ray + 9) % kRays] * frame.mirror;
      const auto [rise, scanned] = window.at(place, x * frame.cos - y * frame.sin, x * frame.sin + y * frame.cos);
      const float step = rise - depth;
      *row++ = scanned * step / (std::abs(step) + 0.7f + 0.4f * radius) + (1 - scanned) * kUnscannedTerm;
      if (ring >= kNearRings) continue;
      outlook.shelter = greater(outlook.shelter, depth + scanned * step);
      outlook.scanned += scanned / (kNearRings * kRays);
    }
  row[0] = depth / (std::abs(depth) + 1);
  row[1] = std::sqrt(greater(depth, 0.f) + 1) / 4;
  row[2] = float(std::sqrt(height) / 4);
  row[3] = float(1 / (1 + height));
  return outlook;
}

Grouping by_column(Span<Point> points, std::int32_t side, Workers& workers) {
  const CellOf column_of(side);
  return group_rows(
      points.size, [&](std::size_t row) { return cell_key(column_of(points[row].x), column_of(points[row].y)); },
      workers);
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

void Surroundings::add_scale(Span<Point> points, Span<Index> weights, Span<double> rings, Span<double> levels,
                             Workers& workers) {
  require(weights.size == points.size, "each point needs a weight");
  Scale scale{kTaskSide, 0, {}, {}, {}, edges_in_ticks(rings), {}, bins_};
  scale.reach = std::int32_t(scale.squared_rings.back()) + 1;
  require(scale.squared_rings[0] >= 0 && scale.reach < 20 * kTaskSide, "a ring is out of range");
  while (scale.side > kTaskSide / 4 && 2 * scale.side > scale.reach) scale.side /= 2;
  for (float& edge : scale.squared_rings) edge *= edge;
  for (const float edge : edges_in_ticks(levels)) scale.levels.push_back(std::int32_t(edge));
  Grouping columns = by_column(points, scale.side, workers);
  for (const std::uint64_t key : columns.keys) scale.columns.add(key);
  scale.starts = std::move(columns.starts);
  scale.sources.resize(points.size);
  workers.each(points.size, kPointGrain, [&](std::size_t i) {
    scale.sources[i] = {points[columns.rows[i]], float(lesser(weights[columns.rows[i]], kHeaviest))};
  });
  bins_ += (rings.size - 1) * (levels.size - 1);
  scales_.push_back(std::move(scale));
}

std::size_t Surroundings::width() const { return bins_ * kTerms + kSampledRings.size() * kRays + kOwnTerms; }

void Surroundings::describe(Span<Point> places, Span<double> heights, const Reader& read, Workers& workers) const {
  require(!scales_.empty() && heights.size == places.size, "a description needs a scale, and each place a height");
  struct Scratch {
    Nearby nearby;
    Buffer<Sums> sums;
    Buffer<float> terms;
    Buffer<Frame> frames;
    Buffer<Outlook> outlooks;
    CanopySurface::Window window;
  };
  PerWorker<Scratch> scratches(workers);
  Grouping columns = by_column(places, kTaskSide, workers);
  workers.ranges(columns.keys.size(), 1, [&](std::size_t column, std::size_t, int worker) {
    auto& [nearby, sums, terms, frames, outlooks, window] = scratches[worker];
    const Point inside = places[columns.rows[columns.starts[column]]];
    constexpr std::int32_t kPixels = kTaskSide / CanopySurface::kPixel;
    window.first_x = CellOf(kTaskSide)(inside.x) * kPixels - kWindowMargin;
    window.first_y = CellOf(kTaskSide)(inside.y) * kPixels - kWindowMargin;
    window.side = kPixels + 2 * kWindowMargin;
    surface_.fill(window);
    // In this order, the places of any narrower column are one run.
    const auto quarter = [&, cell_of = CellOf(kTaskSide / 4)](Index row) {
      const std::int32_t x = cell_of(places[row].x), y = cell_of(places[row].y);
      return (x & 2) << 2 | (y & 2) << 1 | (x & 1) << 1 | (y & 1);
    };
    Index *const begin = &columns.rows[columns.starts[column]], *const end =
                                                                    columns.rows.data() + columns.starts[column + 1];
    std::sort(begin, end, [&](Index a, Index b) { return quarter(a) < quarter(b); });
    for (const Index* first = begin; first < end; first += lesser<std::size_t>(kMostAtOnce, end - first)) {
      const Span<Index> rows(first, lesser<std::size_t>(kMostAtOnce, end - first));
      sums.resize(rows.size * bins_);
      terms.resize(rows.size * width());
      frames.resize(rows.size);
      outlooks.resize(rows.size);
      for (const Scale& scale : scales_) {
        const int quarters = 16 * scale.side / kTaskSide * scale.side / kTaskSide;
        for (std::size_t from = 0, to = 0; from < rows.size; from = to) {
          while (to < rows.size && quarter(rows[to]) / quarters == quarter(rows[from]) / quarters) ++to;
          nearby.gather(scale, places, rows.part(from, to));
          for (std::size_t i = from; i < to; ++i)
            nearby.add(scale, places[rows[i]], &sums[i * bins_ + scale.first_bin]);
        }
      }
      for (std::size_t i = 0; i < rows.size; ++i) {
        float* row = &terms[i * width()];
        frames[i] = normalise({&sums[i * bins_], bins_}, scales_[scales_.size() / 2].first_bin, row);
        outlooks[i] = sample_surface(window, places[rows[i]], frames[i], heights[rows[i]], row + bins_ * kTerms);
      }
      read(rows, terms.data(), frames.data(), outlooks.data());
    }
  });
}

}  // namespace treex
