#include "canopy/surroundings.hpp"

#include <array>

namespace treex {
namespace {

constexpr float kPrior = 1.5f;  // A ring with fewer points than this has a weak direction.
constexpr float kAmountScale = 0.8f;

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
std::vector<Index> sorted_by_column(Span<Point> places, Span<Index> rows) {
  const CellOf cell_of(kSquareSide / 4);
  std::vector<std::uint64_t> keys;
  for (const Index row : rows) {
    const std::uint64_t x = cell_of(places[row].x) & 3, y = cell_of(places[row].y) & 3;
    const std::uint64_t column = (x & 2) << 2 | (y & 2) << 1 | (x & 1) << 1 | (y & 1);
    keys.push_back(column << 32 | row);
  }
  std::sort(keys.begin(), keys.end());
  return {keys.begin(), keys.end()};  // Their lower halves.
}

}  // namespace

std::size_t Surroundings::width() const { return bins_ * kTerms + kOnRays + kOwnTerms; }

void Describer::enter(const Surroundings& around, Span<Point> places, Span<double> heights, Span<Index> rows) {
  require(!around.scales_.empty() && heights.size == places.size,
          "a description needs a scale, and each place a height");
  around_ = &around;
  heights_ = heights;
  rows_ = sorted_by_column(places, rows);
  places_.clear();
  for (const Index row : rows_) places_.push_back(places[row]);

  constexpr std::int32_t kPixels = kSquareSide / CanopySurface::kPixel;
  window_.first_x = CellOf(kSquareSide)(places_[0].x) * kPixels - kWindowMargin;
  window_.first_y = CellOf(kSquareSide)(places_[0].y) * kPixels - kWindowMargin;
  window_.side = kPixels + 2 * kWindowMargin;
  around.surface_.fill(window_);
  counters_.resize(around.scales_.size());
  for (std::size_t scale = 0; scale < counters_.size(); ++scale) counters_[scale].enter(around.scales_[scale], places_);
}

const Descriptions& Describer::describe(Span<Index> numbers) {
  const std::vector<Scale>& scales = around_->scales_;
  const std::size_t bins = around_->bins_, width = around_->width();
  const std::size_t stride = (bins + kLanes - 1) / kLanes * kLanes;
  sums_.assign(kTerms * stride, 0);
  by_term_.resize(kTerms * stride);
  auto& [terms, frames, outlooks] = descriptions_;
  terms.resize(numbers.size * width);
  frames.resize(numbers.size);
  outlooks.resize(numbers.size);
  for (std::size_t i = 0; i < numbers.size; ++i) {
    const Index number = numbers[i];
    std::size_t bin = 0, first_far_bin = 0;
    for (std::size_t scale = 0; scale < scales.size(); ++scale) {
      if (scale == scales.size() / 2) first_far_bin = bin;
      counters_[scale].count(number, &sums_[bin], stride);
      bin += scales[scale].bins();
    }
    float* row = &terms[i * width];
    frames[i] = normalise(sums_.data(), bins, stride, first_far_bin, by_term_.data(), row);
    outlooks[i] = sample_surface(window_, places_[number], frames[i], heights_[rows_[number]], row + bins * kTerms);
  }
  return descriptions_;
}

Descriptions describe_places(const Surroundings& around, Span<Point> places, Span<double> heights, Workers& workers) {
  const std::size_t width = around.width();
  Descriptions all{Buffer<float>(places.size * width), Buffer<Frame>(places.size), {}};
  const Grouping grouping = group_squares(places, kSquareSide, workers);
  const Groups<Index> squares{grouping.rows, grouping.starts};
  PerWorker<Describer> describers(workers);
  workers.ranges(squares.size(), 1, [&](std::size_t square, std::size_t, int worker) {
    Describer& describer = describers[worker];
    describer.enter(around, places, heights, squares[square]);
    for (Index number = 0; number < squares[square].size; ++number) {
      const Descriptions& one = describer.describe({&number, 1});
      const Index row = describer.rows()[number];
      std::copy_n(one.terms.data(), width, &all.terms[row * width]);
      all.frames[row] = one.frames[0];
    }
  });
  return all;
}

}  // namespace treex
