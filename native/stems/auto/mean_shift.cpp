#include "stems/auto/mean_shift.hpp"

#include "base/floats.hpp"

namespace treex {
namespace {

constexpr float kBlur = 0.15f;     // Metres that every spread gains, as no axis is quite straight.
constexpr float kTopWidth = 1.5f;  // Tops are guessed less well than they claim.
constexpr float kFreedom = 6;      // Of the kernel, which is Student's.
constexpr float kNegligible = 80;  // A guess that misses by this many squared spreads has no pull.
// An axis is held upright as if by votes so many square metres along it, and a crown is held over its trace.
constexpr float kUpright = 8, kHeldOver = 0.1f;
constexpr int kSteps = 10;
constexpr float kSettled = 0.002f;  // Metres.

class MeanShift {
 public:
  Candidate climb(const VoteField& field, const Start& start) {
    const Spine spine(start.candidate, field.traces);
    gather(field, spine, start.width);
    moved_ = {{}, 0, 0, 0, 0, 0, spine.of.top, spine.of.radius, spine.of.ground};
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
                 from.ground};
    if (spine.tubes.size) return to;
    const Point anchor = moved(to.anchor, to.x + to.lean_x * middle_, to.y + to.lean_y * middle_, middle_);
    return {anchor, kNoIndex, 0, 0, to.lean_x, to.lean_y, to.top - middle_, to.radius, moved_.ground - middle_};
  }

 private:
  enum Column { kWeight, kX, kY, kPrecision, kTop, kTopPrecision, kShift, kLean, kRadius, kRise, kGround, kColumns };
  struct Pulling {
    const Member* member;
    const Guess* guess;
    float precision;
  };

  void gather(const VoteField& field, const Spine& spine, float width) {
    field.cells_near(spine, members_);
    for (auto& column : columns_) column.resize(kGuesses * members_.size() + kFloats);
    // Without branches, as which guesses count can't be foreseen.
    pulling_.resize(kGuesses * members_.size());
    std::size_t count = 0;
    for (const Member& member : members_)
      for (const Guess& guess : field.votes[member.row].guesses) {
        const float x = member.x + guess.x, y = member.y + guess.y;
        const float precision = 1 / (width * width * guess.spread * guess.spread + kBlur * kBlur);
        pulling_[count] = {&member, &guess, precision};
        count += (x * x + y * y) * precision <= kNegligible * guess.share;
      }
    size_ = 0;
    for (std::size_t i = 0; i < count; ++i) {
      const auto [member, guess, precision] = pulling_[i];
      const Vote& vote = field.votes[member->row];
      const auto [shift, lean] = spine.leverage(member->rise);
      const float top_spread = kTopWidth * guess->top_spread;
      add({vote.weight * (1 - vote.no_tree) * guess->share * member->fade, member->x + guess->x, member->y + guess->y,
           precision, member->rise + guess->top, 1 / (top_spread * top_spread), shift, lean, vote.crown_radius,
           member->rise, member->rise - vote.height});
    }
    while (size_ % kFloats) add({});
  }

  void add(const std::array<float, kColumns>& row) {
    for (int column = 0; column < kColumns; ++column) columns_[column][size_] = row[column];
    ++size_;
  }

  // Weighted least squares of the guesses on the two leverages. Returns how many metres the candidate moved.
  TREEX_SIMD float step(const Spine& spine, bool keeps_top) {
    enum Sum { kSS, kSL, kLL, kSX, kSY, kLX, kLY, kPull, kTops, kTopPull, kAll, kRadii, kRises, kGrounds, kSums };
    Floats lanes[kSums] = {};
    for (std::size_t i = 0; i < size_; i += kFloats) {
      const auto own = [&](Column column) { return load_floats(&columns_[column][i]); };
      const Floats shift = own(kShift), lean = own(kLean), x = own(kX), y = own(kY), dz = own(kTop) - moved_.top;
      const Floats dx = x - moved_.x * shift - moved_.lean_x * lean, dy = y - moved_.y * shift - moved_.lean_y * lean;
      const Floats root = kFreedom / (kFreedom + (dx * dx + dy * dy) * own(kPrecision) + dz * dz * own(kTopPrecision));
      const Floats weight = own(kWeight) * (root * root) * (root * root) * root, pull = weight * own(kPrecision);
      const Floats on_shift = pull * shift, on_lean = pull * lean, on_top = weight * own(kTopPrecision);
      int sum = 0;
      for (const Floats& term : {on_shift * shift, on_shift * lean, on_lean * lean, on_shift * x, on_shift * y,
                                 on_lean * x, on_lean * y, pull, on_top * own(kTop), on_top, weight,
                                 weight * own(kRadius), weight * own(kRise), weight * own(kGround)})
        lanes[sum++] += term;
    }
    double sums[kSums] = {};
    for (int sum = 0; sum < kSums; ++sum)
      for (int lane = 0; lane < kFloats; ++lane) sums[sum] += lanes[sum][lane];
    if (!(sums[kAll] > 1e-9)) return 0;
    const Candidate &start = spine.of, before = moved_;
    const double held = spine.tubes.size ? kHeldOver * sums[kPull] : 0, upright = kUpright * sums[kPull];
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
    middle_ = float(sums[kRises] / sums[kAll]);
    return std::abs(moved_.x - before.x) + std::abs(moved_.y - before.y) + std::abs(moved_.top - before.top) / 2;
  }

  Candidate moved_{};  // Against the start, as far as x, y and the leans go.
  float middle_ = 0;
  std::size_t size_ = 0;
  std::vector<Member> members_;
  Buffer<Pulling> pulling_;
  std::array<Buffer<float>, kColumns> columns_;
};

}  // namespace

Buffer<Candidate> climb(const VoteField& field, Span<Start> starts, Workers& workers) {
  Buffer<Candidate> ends(starts.size);
  PerWorker<MeanShift> shifts(workers);
  workers.ranges(starts.size, 1, [&](std::size_t i, std::size_t, int worker) {
    // The second climb gathers the cells round where the first has ended.
    const Candidate halfway = shifts[worker].climb(field, starts[i]);
    ends[i] = shifts[worker].climb(field, {halfway, starts[i].width, starts[i].keeps_top});
  });
  return ends;
}

}  // namespace treex
