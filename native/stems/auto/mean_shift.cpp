#include "stems/auto/mean_shift.hpp"

namespace treex {
namespace {

constexpr float kBlur = 0.15f;     // Metres that every spread gains, as no axis is quite straight.
constexpr float kTopWidth = 1.5f;  // Tops are guessed less well than they claim.
constexpr float kFreedom = 6;      // Of the kernel, which is Student's.
constexpr float kNegligible = 80;  // A guess that misses by this many squared spreads has no pull.
// An axis is held upright as if by votes so many square metres along it, and a crown is held over its trace.
constexpr float kUpright = 8, kHeldOver = 0.1f;
constexpr int kSteps = 10;
constexpr std::size_t kPlenty = 75;  // Cells.
constexpr float kSettled = 0.02f;    // Metres.

class MeanShift {
 public:
  Candidate climb(const VoteField& field, const Start& start) {
    const Spine spine(start.candidate, field.traces);
    gather(field, spine, start.width);
    moved_ = {{}, 0, 0, 0, 0, 0, spine.of.top, spine.of.radius, spine.of.ground, spine.of.zoom};
    middle_ = 0;
    for (int steps = 0; steps < kSteps && step(spine, start.keeps_top) > kSettled;) ++steps;
    const Candidate& from = spine.of;
    Candidate to{from.anchor,
                 from.trace,
                 from.x + moved_.x,
                 from.y + moved_.y,
                 from.lean_x + moved_.lean_x,
                 from.lean_y + moved_.lean_y,
                 moved_.top,
                 moved_.radius,
                 from.ground,
                 moved_.zoom};
    if (spine.tubes.size) return to;
    const Point anchor = moved(to.anchor, to.x + to.lean_x * middle_, to.y + to.lean_y * middle_, middle_);
    return {anchor, kNoIndex, 0, 0, to.lean_x, to.lean_y, to.top - middle_, to.radius, moved_.ground - middle_,
            to.zoom};
  }

 private:
  enum Column {
    kWeight,
    kX,
    kY,
    kPrecision,
    kTop,
    kTopPrecision,
    kShift,
    kLean,
    kRadius,
    kRise,
    kGround,
    kZoom,
    kColumns
  };

  void gather(const VoteField& field, const Spine& spine, float width) {
    size_ = 0;
    field.each_run(spine, [&](const CellRun& run) { add(field, spine, width, run); });
    make_room();
    for (auto& column : columns_) std::fill_n(&column[size_], kLanes, 0.f);
  }

  void make_room() {
    if (const std::size_t room = size_ + kGuesses * CellRun::kMost; room > columns_[0].size())
      for (auto& column : columns_) column.resize(2 * room);
  }

  // The guesses of a run that pull.
  TREEX_SIMD void add(const VoteField& field, const Spine& spine, float width, const CellRun& run) {
    make_room();
    const std::size_t size = run.size;
    const float is_traced = spine.tubes.size > 0;
    float own[kColumns][CellRun::kMost];
    const float *masses = field.of(run, VoteField::kMass), *radii = field.of(run, VoteField::kRadius),
                *heights = field.of(run, VoteField::kHeight), *zooms = field.of(run, VoteField::kZoom);
    TREEX_PRAGMA(omp simd)
    for (std::size_t i = 0; i < size; ++i) {
      own[kShift][i] = Spine::shift_at(run.rise[i], is_traced);
      own[kLean][i] = Spine::lean_at(run.rise[i], is_traced);
      own[kRadius][i] = radii[i];
      own[kZoom][i] = zooms[i];
      own[kRise][i] = run.rise[i];
      own[kGround][i] = run.rise[i] - heights[i];
    }
    for (int guess = 0; guess < kGuesses; ++guess) {
      const auto values = [&](VoteField::GuessValue value) { return field.of(run, guess, value); };
      const float *shares = values(VoteField::kShare), *xs = values(VoteField::kX), *ys = values(VoteField::kY);
      const float *tops = values(VoteField::kTop), *sharpness = values(VoteField::kSharpness),
                  *top_sharpness = values(VoteField::kTopSharpness);
      Index pulls[CellRun::kMost], pulling[CellRun::kMost], count = 0;
      TREEX_PRAGMA(omp simd)
      for (std::size_t i = 0; i < size; ++i) {
        const float x = own[kX][i] = run.x[i] + xs[i], y = own[kY][i] = run.y[i] + ys[i];
        const float sharp = sharpness[i] * sharpness[i];
        own[kPrecision][i] = sharp / (width * width + kBlur * kBlur * sharp / (zooms[i] * zooms[i] + 1e-9f));
        own[kWeight][i] = masses[i] * shares[i] * run.fade[i];
        own[kTop][i] = run.rise[i] + tops[i];
        own[kTopPrecision][i] = top_sharpness[i] * top_sharpness[i] * (1 / (kTopWidth * kTopWidth));
        pulls[i] = ((x * x + y * y) * own[kPrecision][i] <= kNegligible * shares[i]) & (run.fade[i] > 0);
      }
      for (Index i = 0; i < size; ++i) {
        pulling[count] = i;
        count += pulls[i];
      }
      float* into[kColumns];
      for (int column = 0; column < kColumns; ++column) into[column] = &columns_[column][size_];
      for (Index i = 0; i < count; ++i)
        for (int column = 0; column < kColumns; ++column) into[column][i] = own[column][pulling[i]];
      size_ += count;
    }
  }

  // Weighted least squares of the guesses on the two leverages. Returns how many metres the candidate moved.
  TREEX_SIMD float step(const Spine& spine, bool keeps_top) {
    enum Sum {
      kSS,
      kSL,
      kLL,
      kSX,
      kSY,
      kLX,
      kLY,
      kPull,
      kTops,
      kTopPull,
      kAll,
      kRadii,
      kRises,
      kGrounds,
      kZooms,
      kSums
    };
    float lanes[kSums][kLanes] = {};
    const Candidate at = moved_;
    const float* all[kColumns];
    for (int column = 0; column < kColumns; ++column) all[column] = columns_[column].data();
    for (std::size_t first = 0; first < size_; first += kLanes) {
      FOR_LANES(lane) {
        const auto own = [&](Column column) { return all[column][first + lane]; };
        const float shift = own(kShift), lean = own(kLean), x = own(kX), y = own(kY), dz = own(kTop) - at.top;
        const float dx = x - at.x * shift - at.lean_x * lean, dy = y - at.y * shift - at.lean_y * lean;
        const float root = kFreedom / (kFreedom + (dx * dx + dy * dy) * own(kPrecision) + dz * dz * own(kTopPrecision));
        const float weight = own(kWeight) * (root * root) * (root * root) * root, pull = weight * own(kPrecision);
        const float on_shift = pull * shift, on_lean = pull * lean, on_top = weight * own(kTopPrecision);
        lanes[kSS][lane] += on_shift * shift;
        lanes[kSL][lane] += on_shift * lean;
        lanes[kLL][lane] += on_lean * lean;
        lanes[kSX][lane] += on_shift * x;
        lanes[kSY][lane] += on_shift * y;
        lanes[kLX][lane] += on_lean * x;
        lanes[kLY][lane] += on_lean * y;
        lanes[kPull][lane] += pull;
        lanes[kTops][lane] += on_top * own(kTop);
        lanes[kTopPull][lane] += on_top;
        lanes[kAll][lane] += weight;
        lanes[kRadii][lane] += weight * own(kRadius);
        lanes[kRises][lane] += weight * own(kRise);
        lanes[kGrounds][lane] += weight * own(kGround);
        lanes[kZooms][lane] += weight * own(kZoom);
      }
    }
    double sums[kSums];
    for (int sum = 0; sum < kSums; ++sum) sums[sum] = lane_sum(lanes[sum]);
    if (!(sums[kAll] > 1e-9)) return 0;
    const Candidate &start = spine.of, before = moved_;
    const double held = spine.tubes.size ? kHeldOver * sums[kPull] : 0, zoom = sums[kZooms] / sums[kAll];
    const double upright = kUpright * sums[kPull] / (zoom * zoom);
    const double a = sums[kSS] + held, b = sums[kSL], c = sums[kLL] + upright, determinant = a * c - b * b;
    const auto solve = [&](double on_shift, double on_lean, float& shift, float& lean) {
      shift = float((c * on_shift - b * on_lean) / determinant);
      lean = float((a * on_lean - b * on_shift) / determinant);
    };
    solve(sums[kSX] - held * start.x, sums[kLX] - upright * start.lean_x, moved_.x, moved_.lean_x);
    solve(sums[kSY] - held * start.y, sums[kLY] - upright * start.lean_y, moved_.y, moved_.lean_y);
    if (!keeps_top) moved_.top = float(sums[kTops] / sums[kTopPull]);
    if (spine.tubes.size) moved_.top = greater(moved_.top, 0.f);
    moved_.radius = float(sums[kRadii] / sums[kAll]);
    moved_.ground = float(sums[kGrounds] / sums[kAll]);
    moved_.zoom = float(zoom);
    middle_ = float(sums[kRises] / sums[kAll]);
    return std::abs(moved_.x - before.x) + std::abs(moved_.y - before.y) + std::abs(moved_.top - before.top) / 2;
  }

  Candidate moved_{};  // Against the start, as far as x, y and the leans go.
  float middle_ = 0;
  std::size_t size_ = 0;
  std::array<Buffer<float>, kColumns> columns_;
};

}  // namespace

void climb(const VoteField& field, const VoteField* sample, std::vector<Start>& starts, Workers& workers) {
  PerWorker<MeanShift> shifts(workers);
  const auto order =
      by_neighbourhood(starts.size(), [&](std::size_t i) { return starts[i].candidate.anchor; }, workers);
  workers.ranges(starts.size(), 8, [&](std::size_t begin, std::size_t end, int worker) {
    for (const Index i : Span(order).part(begin, end)) {
      const bool has_plenty = sample && sample->count_near(Spine(starts[i].candidate, field.traces)) >= kPlenty;
      starts[i].candidate = shifts[worker].climb(has_plenty ? *sample : field, starts[i]);
    }
  });
}

}  // namespace treex
