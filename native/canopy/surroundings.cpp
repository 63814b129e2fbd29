#include "canopy/surroundings.hpp"

#include <array>

namespace treex {
namespace {

constexpr float kPrior = 1.5f;  // A ring with fewer points than this has a weak direction.
constexpr float kAmountScale = 0.8f;
constexpr std::size_t kMostAtOnce = 400;  // Places.

// The surface is sampled at these metres along each ray. The inner rings are "nearby".
constexpr std::array<float, 6> kSampledRings = {0.8f, 1.5f, 2.4f, 3.6f, 5.2f, 7.5f};
constexpr std::size_t kRays = 12, kNearRings = 3, kOwnTerms = 4;
constexpr std::int32_t kWindowMargin = 21;  // Pixels.
constexpr float kUnscannedTerm = -1.5f;

// The frame's x points to where most lies, and its y to the heavier side in the far scales. `sums` and `terms` go term
// by term, padded with zeros to `stride`, and `row` goes bin by bin.
TREEX_SIMD Frame normalise(const std::int32_t* sums, std::size_t bins, std::size_t stride, std::size_t first_far_bin,
                           float* terms, float* row) {
  float pulls[4][kLanes] = {};
  for (std::size_t first = 0; first < stride; first += kLanes) {
    const auto near = int(first_far_bin) - int(first);
    FOR_LANES(lane) {
      const std::size_t bin = first + lane;
      const float amount = greater(float(sums[bin]) / kTermUnit, 0.f), share = 1 / (kTermUnit * (amount + kPrior));
      const float root = terms[bin] = kAmountScale * (std::sqrt(std::sqrt(amount + 1)) - 1);
      for (std::size_t term = 1; term < kTerms; ++term)
        terms[term * stride + bin] = float(sums[term * stride + bin]) * share;
      const float far = lane < near ? 0 : root;
      pulls[0][lane] += terms[stride + bin] * (root - 0.9f * far);
      pulls[1][lane] += terms[2 * stride + bin] * (root - 0.9f * far);
      pulls[2][lane] += terms[stride + bin] * far;
      pulls[3][lane] += terms[2 * stride + bin] * far;
    }
  }
  const float x = lane_sum(pulls[0]), y = lane_sum(pulls[1]), length = std::sqrt(x * x + y * y);
  Frame frame = length > 0 ? Frame{x / length, y / length, 1} : Frame{1, 0, 1};
  if (lane_sum(pulls[3]) * frame.cos < lane_sum(pulls[2]) * frame.sin) frame.mirror = -1;
  const auto turn = [&](float* along, float* across, float cos, float sin) {
    TREEX_PRAGMA(omp simd)
    for (std::size_t bin = 0; bin < stride; ++bin) {
      const float turned = along[bin] * cos + across[bin] * sin;
      across[bin] = (across[bin] * cos - along[bin] * sin) * frame.mirror;
      along[bin] = turned;
    }
  };
  turn(terms + stride, terms + 2 * stride, frame.cos, frame.sin);
  turn(terms + 3 * stride, terms + 4 * stride, frame.cos * frame.cos - frame.sin * frame.sin,
       2 * frame.cos * frame.sin);
  for (std::size_t bin = 0; bin < bins; ++bin)
    for (std::size_t term = 0; term < kTerms; ++term) row[bin * kTerms + term] = terms[term * stride + bin];
  return frame;
}

// Metres from the place. The probes after those of the rays are on the place itself.
constexpr std::size_t kOnRays = kSampledRings.size() * kRays, kProbes = (kOnRays / kLanes + 1) * kLanes;
struct Probes {
  float x[kProbes] = {}, y[kProbes] = {}, radius[kProbes] = {};

  constexpr Probes() {
    constexpr float kCos[kRays] = {1, 0.866f, 0.5f, 0, -0.5f, -0.866f, -1, -0.866f, -0.5f, 0, 0.5f, 0.866f};
    for (std::size_t i = 0; i < kOnRays; ++i) {
      radius[i] = kSampledRings[i / kRays];
      x[i] = radius[i] * kCos[i % kRays];
      y[i] = radius[i] * kCos[(i + 9) % kRays];
    }
  }
};

// The surface round a place, against its level over the place. Then the place's own terms.
TREEX_SIMD Outlook sample_surface(const CanopySurface::Window& window, Point place, Frame frame, double height,
                                  float* row) {
  static constexpr Probes probes;
  float rises[kProbes], scanned[kProbes];
  for (std::size_t i = 0; i < kProbes; ++i) {
    const float x = probes.x[i], y = probes.y[i] * frame.mirror;
    const auto sample = window.at(place, x * frame.cos - y * frame.sin, x * frame.sin + y * frame.cos);
    rises[i] = sample.rise;
    scanned[i] = sample.scanned;
  }
  const float depth = rises[kOnRays];
  for (std::size_t i = 0; i < kOnRays; ++i) {
    const float step = rises[i] - depth;
    row[i] = scanned[i] * step / (std::abs(step) + 0.7f + 0.4f * probes.radius[i]) + (1 - scanned[i]) * kUnscannedTerm;
  }
  Outlook outlook{depth, depth, 0};
  for (std::size_t i = 0; i < kNearRings * kRays; ++i) {
    outlook.shelter = greater(outlook.shelter, depth + scanned[i] * (rises[i] - depth));
    outlook.scanned += scanned[i] * (1.f / (kNearRings * kRays));
  }
  row += kOnRays;
  row[0] = depth / (std::abs(depth) + 1);
  row[1] = std::sqrt(greater(depth, 0.f) + 1) / 4;
  row[2] = float(std::sqrt(height) / 4);
  row[3] = float(1 / (1 + height));
  return outlook;
}

// In this order, the places of any column of a quarter or a half of the square are one run.
void sort_by_column(Span<Point> places, Index* begin, Index* end, std::vector<std::pair<int, Index>>& keyed) {
  const CellOf cell_of(kSquareSide / 4);
  keyed.clear();
  for (const Index* row = begin; row < end; ++row) {
    const std::int32_t x = cell_of(places[*row].x), y = cell_of(places[*row].y);
    keyed.push_back({(x & 2) << 2 | (y & 2) << 1 | (x & 1) << 1 | (y & 1), *row});
  }
  std::sort(keyed.begin(), keyed.end());
  for (const auto& own : keyed) *begin++ = own.second;
}

}  // namespace

std::size_t Surroundings::width() const { return bins_ * kTerms + kOnRays + kOwnTerms; }

void Surroundings::describe(Span<Point> places, Span<double> heights, const Reader& read, Workers& workers) const {
  require(!scales_.empty() && heights.size == places.size, "a description needs a scale, and each place a height");
  struct Scratch {
    RingCounter counter;
    std::vector<std::pair<int, Index>> keyed;
    Buffer<Point> own;
    Buffer<std::int32_t> sums;
    Buffer<float> by_term, terms;
    Buffer<Frame> frames;
    Buffer<Outlook> outlooks;
    CanopySurface::Window window;
  };
  PerWorker<Scratch> scratches(workers);
  Grouping squares = group_squares(places, kSquareSide, workers);
  const std::size_t stride = (bins_ + kLanes - 1) / kLanes * kLanes;
  std::vector<std::size_t> first_bins{0};
  for (const Scale& scale : scales_) first_bins.push_back(first_bins.back() + scale.bins());
  workers.ranges(squares.keys.size(), 1, [&](std::size_t square, std::size_t, int worker) {
    auto& [counter, keyed, own, sums, by_term, terms, frames, outlooks, window] = scratches[worker];
    Index *const begin = &squares.rows[squares.starts[square]], *const end =
                                                                    squares.rows.data() + squares.starts[square + 1];
    constexpr std::int32_t kPixels = kSquareSide / CanopySurface::kPixel;
    window.first_x = CellOf(kSquareSide)(places[*begin].x) * kPixels - kWindowMargin;
    window.first_y = CellOf(kSquareSide)(places[*begin].y) * kPixels - kWindowMargin;
    window.side = kPixels + 2 * kWindowMargin;
    surface_.fill(window);
    sort_by_column(places, begin, end, keyed);
    sums.resize(kMostAtOnce * kTerms * stride, 0);
    by_term.resize(kTerms * stride);
    for (const Index* first = begin; first < end; first += lesser<std::size_t>(kMostAtOnce, end - first)) {
      const Span<Index> rows(first, lesser<std::size_t>(kMostAtOnce, end - first));
      own.clear();
      for (const Index row : rows) own.push_back(places[row]);
      terms.resize(rows.size * width());
      frames.resize(rows.size);
      outlooks.resize(rows.size);
      for (std::size_t i = 0; i < scales_.size(); ++i) counter.count(scales_[i], own, &sums[first_bins[i]], stride);
      for (std::size_t i = 0; i < rows.size; ++i) {
        float* row = &terms[i * width()];
        frames[i] =
            normalise(&sums[i * kTerms * stride], bins_, stride, first_bins[scales_.size() / 2], by_term.data(), row);
        outlooks[i] = sample_surface(window, own[i], frames[i], heights[rows[i]], row + bins_ * kTerms);
      }
      read(rows, terms.data(), frames.data(), outlooks.data());
    }
  });
}

}  // namespace treex
