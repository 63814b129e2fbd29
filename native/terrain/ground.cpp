#include "terrain/ground.hpp"

#include <optional>

#include "terrain/kriging.hpp"
#include "terrain/lows.hpp"

namespace treex {
namespace {

using namespace planes;

constexpr int kCoarsest = 6, kFinestRepeated = 2;  // Levels.

// Metres that a point may lie off the surface, besides some times its error.
struct Tolerance {
  double metres, errors;
  double at(double error) const { return metres + errors * error; }
};
constexpr Tolerance kJoins{0.03, 3}, kStays{0.04, 3}, kHollow{0.19, 2}, kOutOfReach{1, 8};
constexpr double kOverTheSteepest = 0.5;  // Metres.
constexpr double kTrustedRoughness = 9;
// A knoll, or a slope beyond the last sample, is off the surface but smooth in itself. Such a point may rise by some
// metres, where the surface's error is at least this.
constexpr double kUnsure = 0.06, kHighestStep = 4;

// A coarsest cell's very lowest points may be noise, so they aren't its first sample.
constexpr int kLowestPassedOver = 2;
constexpr std::size_t kFewestToPassOver = 20;
constexpr double kMostHollowError = 0.43;  // Metres. However unsure the surface, a deep hollow needs company.
constexpr int kMostTries = 64;             // In one cell.

enum class State : std::uint8_t { kOpen, kGround, kSetAside /* until the next level */, kRuledOut };

// One for each thread.
struct Search {
  Kriging kriging;
  PitFinder pits;
  NearestPoints nearest;
};

class GroundFilter {
 public:
  GroundFilter(Span<Point> points, Span<bool> trusted, Span<bool> settled, Workers& workers)
      : workers_(workers),
        trusted_(trusted),
        settled_(settled),
        scan_(points, workers),
        lows_(scan_.lowest()),
        states_(lows_.size()),
        on_surfaces_(points.size) {
    for (std::size_t low = 0; low < lows_.size(); ++low)
      if (is_settled(low)) states_[low] = State::kGround;
  }

  std::vector<Index> run() {
    for (int level = kCoarsest; level >= 0; --level) {
      const auto cells = cells_at(lows_, level);
      // A second round lets ridges grow back.
      for (int round = 0; round < 1 + (level >= kFinestRepeated); ++round) {
        const auto before = ground();
        before.empty() || (level == kCoarsest && round == 0) ? seed(cells, level) : densify(cells, before);
        prune(level > kFinestRepeated ? std::vector<std::size_t>() : before);
      }
      forget_the_ruled_out();
    }
    std::vector<Index> rows;
    for (const std::size_t low : ground()) rows.push_back(lows_[low].row);
    return rows;
  }

 private:
  static constexpr std::size_t kNone = std::size_t(-1);

  std::vector<std::size_t> ground() const {
    std::vector<std::size_t> found;
    for (std::size_t i = 0; i < lows_.size(); ++i)
      if (states_[i] == State::kGround) found.push_back(i);
    return found;
  }

  std::vector<Point> points_of(const std::vector<std::size_t>& chosen) const {
    std::vector<Point> points;
    for (const std::size_t low : chosen) points.push_back(lows_[low].point);
    return points;
  }

  void forget_the_ruled_out() {
    std::size_t kept = 0;
    for (std::size_t i = 0; i < lows_.size(); ++i)
      if (states_[i] != State::kRuledOut) {
        lows_[kept] = lows_[i];
        states_[kept++] = states_[i] == State::kGround ? State::kGround : State::kOpen;
      }
    lows_.resize(kept);
    states_.resize(kept);
  }

  bool is_trusted(std::size_t low) const { return trusted_.size && trusted_[lows_[low].row]; }
  bool is_settled(std::size_t low) const { return settled_.size && settled_[lows_[low].row]; }
  bool has_a_sample(Run cell) const {
    const auto first = states_.begin() + cell.begin, last = states_.begin() + cell.end;
    return std::find(first, last, State::kGround) != last;
  }
  double roughness_at(std::size_t low) const { return is_trusted(low) ? kTrustedRoughness : 1; }

  // The cell's open point that lies lowest against a plane through `origin`.
  std::size_t least_rise(Run cell, const Plane& plane, Point origin) const {
    std::pair<double, std::size_t> least{INFINITY, kNone};
    for (std::size_t i = cell.begin; i < cell.end; ++i)
      if (states_[i] == State::kOpen) least = std::min(least, {residual(plane, Offset(lows_[i].point, origin)), i});
    return least.second;
  }

  bool is_raised_ground(const Low& low, const GroundEstimate& others, Search& search) {
    if (others.error <= kUnsure) return false;
    if (!on_surfaces_[low.row]) on_surfaces_[low.row] = scan_.is_on_a_surface(low, search.nearest);
    return *on_surfaces_[low.row];
  }

  void seed(const std::vector<Run>& cells, int level) {
    const auto filled = well_filled(lows_, cells, level);
    workers_.ranges(cells.size(), 16, [&](std::size_t begin, std::size_t end, int) {
      PitFinder pits;
      for (std::size_t number = begin; number < end; ++number) {
        const Run cell = cells[number];
        if (has_a_sample(cell)) continue;
        int to_pass_over = cell.end - cell.begin > kFewestToPassOver ? kLowestPassedOver : 0;
        for (int tries = 0; filled[number] && tries < kMostTries; ++tries) {
          const std::size_t low = least_rise(cell, {}, {});
          if (low == kNone) break;
          const bool is_noise = !scan_.bears_a_stem(lows_[low]) && scan_.is_under_a_lid(lows_[low], pits);
          states_[low] = is_noise ? State::kRuledOut : to_pass_over-- > 0 ? State::kSetAside : State::kGround;
          if (states_[low] == State::kGround) break;
        }
      }
    });
  }

  // Each cell without a sample may get one.
  void densify(const std::vector<Run>& cells, const std::vector<std::size_t>& ground) {
    std::vector<Run> empty;
    std::remove_copy_if(cells.begin(), cells.end(), std::back_inserter(empty),
                        [&](Run cell) { return has_a_sample(cell); });
    if (empty.empty()) return;
    const PointTree samples(points_of(ground), 0, workers_);
    workers_.ranges(empty.size(), 64, [&](std::size_t begin, std::size_t end, int) {
      Search search;
      for (std::size_t number = begin; number < end; ++number) sample(empty[number], samples, search);
    });
  }

  void sample(Run cell, const PointTree& samples, Search& search) {
    const std::size_t lowest = least_rise(cell, {}, {});
    if (lowest == kNone) return;
    const Point origin = lows_[lowest].point;
    const GroundEstimate there = search.kriging.at(samples, origin, roughness_at(lowest));
    for (int tries = 0; tries < kMostTries; ++tries) {
      const std::size_t low = least_rise(cell, there.plane, origin);
      if (low == kNone) break;
      const GroundEstimate here =
          low == lowest ? there : search.kriging.at(samples, lows_[low].point, roughness_at(low));
      const double depth = here.plane[0];
      const bool is_hollow =
          depth > kHollow.at(lesser(here.error, kMostHollowError)) && !scan_.bears_a_stem(lows_[low]);
      if (is_hollow && depth > kHollow.at(here.error) && scan_.is_under_a_lid(lows_[low], search.pits)) {
        states_[low] = State::kRuledOut;
      } else if (is_hollow && !scan_.has_company(lows_[low], here.plane)) {
        states_[low] = State::kSetAside;
      } else {
        const auto is_a_step_up = [&] { return -depth < kHighestStep && is_raised_ground(lows_[low], here, search); };
        if (here.steepest < kOverTheSteepest && (-depth < kJoins.at(here.error) || is_a_step_up()))
          states_[low] = State::kGround;
        break;
      }
    }
    rule_out_the_canopy(cell, there, origin);
  }

  // It saves the finer levels most of their work.
  void rule_out_the_canopy(Run cell, const GroundEstimate& estimate, Point origin) {
    for (std::size_t i = cell.begin; i < cell.end; ++i) {
      const Offset offset(lows_[i].point, origin);
      const double run = std::sqrt(offset.x * offset.x + offset.y * offset.y);
      if (states_[i] == State::kOpen && residual(estimate.plane, offset) > kOutOfReach.at(estimate.error) + run &&
          !is_trusted(i))
        states_[i] = State::kRuledOut;
    }
  }

  // Sets aside the samples that rise over the surface through the others. The `spared` ones aren't doubted.
  void prune(const std::vector<std::size_t>& spared) {
    const auto all = ground();
    std::vector<std::size_t> doubted;
    std::set_difference(all.begin(), all.end(), spared.begin(), spared.end(), std::back_inserter(doubted));
    doubted.erase(std::remove_if(doubted.begin(), doubted.end(), [&](std::size_t low) { return is_settled(low); }),
                  doubted.end());
    if (doubted.empty()) return;
    const PointTree samples(points_of(all), 0, workers_);
    workers_.ranges(doubted.size(), 64, [&](std::size_t begin, std::size_t end, int) {
      Search search;
      for (std::size_t i = begin; i < end; ++i) {
        const Low& low = lows_[doubted[i]];
        const GroundEstimate others = search.kriging.at(samples, low.point, roughness_at(doubted[i]), true);
        const bool stands_out = -others.plane[0] > kStays.at(others.error);
        if (others.steepest > kOverTheSteepest || (stands_out && !is_raised_ground(low, others, search)))
          states_[doubted[i]] = State::kSetAside;
      }
    });
  }

  Workers& workers_;
  Span<bool> trusted_, settled_;
  const LowPoints scan_;
  Buffer<Low> lows_;
  std::vector<State> states_;
  std::vector<std::optional<bool>> on_surfaces_;  // By row, once it has been asked.
};

}  // namespace

std::vector<Index> find_ground(Span<Point> points, Span<bool> trusted, Span<bool> settled, Workers& workers) {
  for (const Span<bool> mask : {trusted, settled})
    require(mask.size == 0 || mask.size == points.size, "the mask needs one value per point");
  return GroundFilter(points, trusted, settled, workers).run();
}

}  // namespace treex
