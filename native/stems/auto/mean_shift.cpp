#include "stems/auto/mean_shift.hpp"

#include "base/floats.hpp"

namespace treex {
namespace {

constexpr float kBlur = 0.15f;     // Metres that every spread gains, as no axis is quite straight.
constexpr float kTopWidth = 1.5f;  // Tops are guessed less well than they claim.
constexpr float kNegligible = 80;  // A guess that misses by this many squared spreads has no pull.
// The pull towards an upright axis is that of votes so many square metres along it. A crown is also held over its
// trace.
constexpr float kUpright = 8;
constexpr float kHeldOver = 0.1f;
constexpr int kSteps = 10;
constexpr float kSettled = 0.002f;  // Metres.

float total_of(Floats values) {
  float total = 0;
  for (int lane = 0; lane < kFloats; ++lane) total += values[lane];
  return total;
}

}  // namespace

void MeanShift::begin(const Spine& spine, float width) {
  spine_ = &spine;
  width_ = width;
  size_ = 0;
  middle_ = 0;
  moved_ = {{}, 0, 0, 0, 0, 0, spine.of.top, spine.of.radius, spine.of.ground};
}

void MeanShift::add(const Vote& vote, Plan out, float rise, float fade) {
  if (size_ + kGuesses + kFloats > columns_[0].size())
    for (auto& column : columns_) column.resize(2 * size_ + 256);
  const auto [shift, lean] = spine_->leverage(rise);
  for (const Guess& guess : vote.guesses) {
    const auto x = float(out.x) + guess.x, y = float(out.y) + guess.y;
    const float precision = 1 / (width_ * width_ * guess.spread * guess.spread + kBlur * kBlur);
    if ((x * x + y * y) * precision > kNegligible * guess.share) continue;
    const float top_spread = kTopWidth * guess.top_spread, weight = vote.weight * (1 - vote.no_tree) * guess.share;
    const float row[kColumns] = {weight * fade,
                                 x,
                                 y,
                                 precision,
                                 rise + guess.top,
                                 1 / (top_spread * top_spread),
                                 shift,
                                 lean,
                                 vote.crown_radius,
                                 rise,
                                 rise - vote.height};
    for (int column = 0; column < kColumns; ++column) columns_[column][size_] = row[column];
    ++size_;
  }
}

// Weighted least squares of the guesses on the two leverages.
TREEX_SIMD float MeanShift::step() {
  enum Sum { kSS, kSL, kLL, kSX, kSY, kLX, kLY, kPull, kTops, kTopPull, kAll, kRadii, kRises, kGrounds, kSums };
  Floats lanes[kSums] = {};
  for (std::size_t i = 0; i < size_; i += kFloats) {
    const auto own = [&](Column column) { return load_floats(&columns_[column][i]); };
    const Floats shift = own(kShift), lean = own(kLean), x = own(kX), y = own(kY), dz = own(kTop) - moved_.top;
    const Floats dx = x - moved_.x * shift - moved_.lean_x * lean, dy = y - moved_.y * shift - moved_.lean_y * lean;
    const Floats root = 6.f / (6.f + (dx * dx + dy * dy) * own(kPrecision) + dz * dz * own(kTopPrecision));
    const Floats weight = own(kWeight) * (root * root) * (root * root) * root, pull = weight * own(kPrecision);
    const Floats terms[kSums] = {pull * shift * shift,
                                 pull * shift * lean,
                                 pull * lean * lean,
                                 pull * shift * x,
                                 pull * shift * y,
                                 pull * lean * x,
                                 pull * lean * y,
                                 pull,
                                 weight * own(kTopPrecision) * own(kTop),
                                 weight * own(kTopPrecision),
                                 weight,
                                 weight * own(kRadius),
                                 weight * own(kRise),
                                 weight * own(kGround)};
    for (int sum = 0; sum < kSums; ++sum) lanes[sum] += terms[sum];
  }
  double sums[kSums];
  for (int sum = 0; sum < kSums; ++sum) sums[sum] = total_of(lanes[sum]);
  if (!(sums[kAll] > 1e-9)) return 0;
  const Candidate &start = spine_->of, before = moved_;
  const double held = spine_->tubes.size ? kHeldOver * sums[kPull] : 0, upright = kUpright * sums[kPull];
  const double a = sums[kSS] + held, b = sums[kSL], c = sums[kLL] + upright, determinant = a * c - b * b;
  const auto solve = [&](double on_shift, double on_lean, float& shift, float& lean) {
    shift = float((c * on_shift - b * on_lean) / determinant);
    lean = float((a * on_lean - b * on_shift) / determinant);
  };
  solve(sums[kSX] - held * start.x, sums[kLX] - upright * start.lean_x, moved_.x, moved_.lean_x);
  solve(sums[kSY] - held * start.y, sums[kLY] - upright * start.lean_y, moved_.y, moved_.lean_y);
  moved_.top = float(sums[kTops] / sums[kTopPull]);
  if (spine_->tubes.size) moved_.top = greater(moved_.top, 0.f);
  moved_.radius = float(sums[kRadii] / sums[kAll]);
  moved_.ground = float(sums[kGrounds] / sums[kAll]);
  middle_ = float(sums[kRises] / sums[kAll]);
  return std::abs(moved_.x - before.x) + std::abs(moved_.y - before.y) + std::abs(moved_.top - before.top) / 2;
}

Candidate MeanShift::climb() {
  for (auto& column : columns_)
    for (std::size_t i = size_; i % kFloats; ++i) column[i] = 0;
  for (int steps = 0; steps < kSteps && step() > kSettled;) ++steps;
  Candidate result = spine_->of;
  result.x += moved_.x;
  result.y += moved_.y;
  result.lean_x += moved_.lean_x;
  result.lean_y += moved_.lean_y;
  result.top = moved_.top;
  result.radius = moved_.radius;
  if (spine_->tubes.size) return result;
  const auto move = [](std::int32_t& ticks, float metres) { ticks += std::int32_t(metres * kTicksPerMetre); };
  move(result.anchor.x, std::exchange(result.x, 0) + result.lean_x * middle_);
  move(result.anchor.y, std::exchange(result.y, 0) + result.lean_y * middle_);
  move(result.anchor.z, middle_);
  result.top -= middle_;
  result.ground = moved_.ground - middle_;
  return result;
}

}  // namespace treex
