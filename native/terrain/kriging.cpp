#include "terrain/kriging.hpp"

namespace treex {
namespace {

using namespace planes;

constexpr int kSamples = 12;
// The ground is a plane plus a fractional Brownian surface, whose differences grow as the 0.75th power of distance.
// These three were fitted to real airborne scans, with and without a modelled relief.
constexpr double kRoughness = 0.049;  // Metres, over a distance of 1 m.
constexpr double kNoise = 0.05;       // Metres.
constexpr double kUsualSlope = 0.6;
// The samples' own scatter scales the variance, within these limits. The usual ground counts as so many samples more.
constexpr double kLeastScale = 0.32, kMostScale = 46, kPriorSamples = 3;
constexpr double kSteepestSlope = 1.6;

float variogram(double dx, double dy) {
  const float distance = std::sqrt(float(dx * dx + dy * dy));
  return distance * std::sqrt(distance);
}

// The covariances are those of the differences from the place, so the plane's own height there is the answer. Their
// Cholesky factor makes the samples' `rows` independent, and least squares does the rest. All loops over `lane` have
// the same length, so that they are vectorised; what they leave above the diagonal is never read.
TREEX_SIMD void decorrelate(Span<Offset> samples, double variance, double (&rows)[kSamples][4]) {
  const int count = int(samples.size);
  double x[kSamples], y[kSamples], left[kSamples][kSamples], own[kSamples], sides[4][kSamples];
  float apart[kSamples];
  for (int i = 0; i < kSamples; ++i) {
    const Offset& p = samples[lesser(i, count - 1)];
    sides[0][i] = 1;
    sides[1][i] = x[i] = p.x;
    sides[2][i] = y[i] = p.y;
    sides[3][i] = p.z - samples[0].z;
  }
  for (int lane = 0; lane < kSamples; ++lane) {
    apart[lane] = variogram(x[lane], y[lane]);
    own[lane] = variance * apart[lane] + kNoise * kNoise;
  }
  for (int j = 0; j + 1 < count; ++j) {
    TREEX_PRAGMA(omp simd simdlen(4))
    for (int lane = 0; lane < kSamples; ++lane)
      left[j][lane] = variance / 2 * (apart[lane] + apart[j] - variogram(x[lane] - x[j], y[lane] - y[j]));
  }
  for (int j = 0; j < count; ++j) {
    const double inverse = 1 / std::sqrt(greater(own[j], kNoise * kNoise));
    for (int column = 0; column < 4; ++column) rows[j][column] = sides[column][j] * inverse;
    if (j + 1 == count) break;
    double factor[kSamples];
    const auto subtract = [&](double* from, double times) {
      TREEX_PRAGMA(omp simd simdlen(4))
      for (int lane = 0; lane < kSamples; ++lane) from[lane] -= factor[lane] * times;
    };
    TREEX_PRAGMA(omp simd simdlen(4))
    for (int lane = 0; lane < kSamples; ++lane) {
      factor[lane] = left[j][lane] * inverse;
      own[lane] -= factor[lane] * factor[lane];
    }
    for (int later = j + 1; later + 1 < count; ++later) subtract(left[later], factor[later]);
    for (int column = 0; column < 4; ++column) subtract(sides[column], rows[j][column]);
  }
}

}  // namespace

GroundEstimate Kriging::at(const PointTree& samples, Point place, double roughness, bool others_only) {
  nearest_.find(samples, place, kSamples + others_only);
  around_.clear();
  nearest_.for_each(samples, [&](Point p, Index, float squared) {
    if (!others_only || squared > 0) around_.emplace_back(p, place);
  });
  if (around_.size() > kSamples)  // Some tie.
    std::sort(around_.begin(), around_.end(), [](const Offset& a, const Offset& b) {
      return std::tuple(a.x * a.x + a.y * a.y, a.x, a.y, a.z) < std::tuple(b.x * b.x + b.y * b.y, b.x, b.y, b.z);
    });
  const int count = int(std::min<std::size_t>(around_.size(), kSamples));
  GroundEstimate estimate{{0, 0, 0}, INFINITY, 0};
  if (count == 0) return estimate;

  const double level = around_[0].z;
  double rows[kSamples][4];
  decorrelate({around_.data(), std::size_t(count)}, kRoughness * kRoughness * roughness * roughness, rows);
  LinearSystem<3> system;
  for (int i = 0; i < count; ++i) {
    const Offset& p = around_[i];
    estimate.steepest = greater(estimate.steepest, -p.z - kSteepestSlope * std::sqrt(p.x * p.x + p.y * p.y));
    system.add({rows[i][0], rows[i][1], rows[i][2]}, rows[i][3]);
  }
  for (const int axis : {1, 2}) system.matrix[axis][axis] += 1 / (kUsualSlope * kUsualSlope);
  if (!system.solve()) return {{level, 0, 0}, INFINITY, estimate.steepest};
  const Plane plane = system.right;
  double scatter = 0;
  for (int i = 0; i < count; ++i) {
    const double miss = rows[i][3] - rows[i][0] * plane[0] - rows[i][1] * plane[1] - rows[i][2] * plane[2];
    scatter += miss * miss;
  }
  const double scale = (scatter + kPriorSamples) / (std::max(count - 3, 0) + kPriorSamples);
  system.right = {1, 0, 0};
  system.substitute();
  estimate.plane = {plane[0] + level, plane[1], plane[2]};
  estimate.error = std::sqrt(system.right[0] * std::clamp(scale, kLeastScale, kMostScale));
  return estimate;
}

std::vector<KrigedHeight> kriged_heights(Span<Point> ground, Span<Point> places, bool others_only, Workers& workers) {
  require(ground.size > 0 || places.size == 0, "a surface needs at least one ground point");
  const PointTree tree(ground, 0, workers);
  std::vector<KrigedHeight> found(places.size);
  workers.ranges(places.size, 128, [&](std::size_t begin, std::size_t end, int) {
    Kriging kriging;
    for (std::size_t i = begin; i < end; ++i) {
      const GroundEstimate estimate = kriging.at(tree, places[i], 1, others_only);
      found[i] = {places[i].z / kTicksPerMetre + estimate.plane[0], estimate.error};
    }
  });
  return found;
}

}  // namespace treex
