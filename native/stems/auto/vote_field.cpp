#include "stems/auto/vote_field.hpp"

namespace treex {
namespace {

// A candidate hears the cells within so many of its crown's radii, and so many metres more.
constexpr float kReachInRadii = 1.7f, kReachBeyond = 1.5f, kMostReach = 16;
constexpr double kCell = 0.8;  // Metres.
constexpr auto kMetres = float(1 / kTicksPerMetre);

std::int32_t column_of(double metres) { return std::int32_t(std::floor(metres / kReachBeyond)); }
float reach_of(const Spine& spine) {
  return lesser(kReachInRadii * spine.of.radius + kReachBeyond / spine.of.zoom, kMostReach);
}

// A spine's sections at even steps, in metres from its anchor. Between them it runs straight.
class SpineTable {
 public:
  static constexpr float kPerMetre = 5, kFurthest = 200;

  // It covers these rises. A peak's axis is straight anyway, and needs none.
  SpineTable(const Spine& spine, float lowest, float highest) : first_(int(std::floor(steps_of(lowest)))) {
    for (int step = first_; spine.tubes.size && step <= int(std::floor(steps_of(highest))) + 1; ++step) {
      const Spine::Section section = spine.at(float(step) / kPerMetre);
      const Plan out = section.centre - plan_of(spine.of.anchor);
      sections_.push_back({float(out.x), float(out.y), float(section.radius)});
    }
  }

  struct Section {
    float x, y, radius;
  };
  Section at(float rise) const {
    const float steps = steps_of(rise), below = std::floor(steps), share = steps - below;
    const Section &low = sections_.data()[int(below) - first_], &high = sections_.data()[int(below) - first_ + 1];
    return {low.x + (high.x - low.x) * share, low.y + (high.y - low.y) * share,
            low.radius + (high.radius - low.radius) * share};
  }

 private:
  static float steps_of(float rise) { return lesser(greater(rise, -kFurthest), kFurthest) * kPerMetre; }

  int first_;
  std::vector<Section> sections_;
};

// The cells after the first `count` only fill the last vector.
TREEX_SIMD void measure(const Spine& spine, const SpineTable& table, const std::int32_t* places, std::size_t stride,
                        std::size_t count, CellRun& run) {
  const Candidate of = spine.of;
  const float per_reach = 1 / reach_of(spine);
  const auto last = int(count) - 1, size = int(run.size);
  const auto fill = [&](auto section_at) {
    TREEX_PRAGMA(omp simd)
    for (int i = 0; i < size; ++i) {
      const float rise = run.rise[i] = i <= last ? float(places[2 * stride + i] - of.anchor.z) * kMetres : 0;
      const SpineTable::Section section = section_at(rise);
      const float x = run.x[i] = i <= last ? float(places[i] - of.anchor.x) * kMetres - section.x : 0;
      const float y = run.y[i] = i <= last ? float(places[stride + i] - of.anchor.y) * kMetres - section.y : 0;
      const float far = lesser(greater(std::sqrt(x * x + y * y) - section.radius, 0.f) * per_reach, 1.f);
      const float cube = far * far * far;
      run.far[i] = far;
      run.fade[i] = i <= last ? 1 - cube * cube : 0;
    }
  };
  if (spine.tubes.size)
    fill([&](float rise) { return table.at(rise); });
  else
    fill([&](float rise) { return SpineTable::Section{of.x + of.lean_x * rise, of.y + of.lean_y * rise, 0}; });
}

}  // namespace

VoteField::VoteField(Span<Vote> all_votes, Groups<TracedTube> all_traces, int thinning, Workers& workers)
    : votes(all_votes), traces(all_traces) {
  check_traces(traces);
  const auto key_of = [&](std::size_t row) {
    const Point p = votes[row].place;
    const auto cell_of = [side = kCell * kTicksPerMetre / votes[row].zoom](double ticks) {
      return std::int64_t(std::floor(ticks / side));
    };
    if ((cell_of(p.x) + 2 * cell_of(p.y) + 3 * cell_of(p.z)) % thinning) return kLeaveOut;
    return cell_key(column_of(plan_of(p).x), column_of(plan_of(p).y));
  };
  columns_ = group_rows(votes.size, key_of, workers);
  const std::size_t count = columns_.rows.size();
  stride_ = (count / kLanes + 2) * kLanes;
  places_.resize(3 * stride_);
  values_.resize((kCellValues + kGuesses * kGuessValues) * stride_);
  workers.each(stride_, kPointGrain, [&](std::size_t i) {
    const Vote vote = i < count ? votes[columns_.rows[i]] : Vote{};
    std::size_t at = i;
    for (const std::int32_t ticks : {vote.place.x, vote.place.y, vote.place.z})
      places_[std::exchange(at, at + stride_)] = ticks;
    at = i;
    const auto store = [&](std::initializer_list<float> own) {
      for (const float value : own) values_[std::exchange(at, at + stride_)] = i < count ? value : 0;
    };
    store({vote.weight * (1 - vote.no_tree), vote.crown_radius, vote.height, vote.no_tree, vote.fine_cells, vote.zoom});
    for (const Guess& guess : vote.guesses)
      store({guess.share, guess.x, guess.y, 1 / guess.spread, guess.top, 1 / guess.top_spread});
  });
}

// Calls visit(first cell, end) for the strips of a box that holds the crown's reach and the foot.
template <class Visit>
void VoteField::each_strip(const Spine& spine, Visit visit) const {
  const Plan crown = spine.at(spine.tubes.size ? greater(spine.of.top - spine.of.radius, 0.f) : 0).centre;
  const auto [foot, radius] = spine.at(spine.foot());
  const auto span = [reach = reach_of(spine), beside = radius + kReachBeyond](double at_crown, double at_foot) {
    return std::pair(column_of(lesser(at_crown - reach, at_foot - beside)),
                     column_of(greater(at_crown + reach, at_foot + beside)));
  };
  const auto [first_x, last_x] = span(crown.x, foot.x);
  const auto [first_y, last_y] = span(crown.y, foot.y);
  const std::vector<std::uint64_t>& keys = columns_.keys;
  auto column = keys.begin();
  for (auto x = first_x; x <= last_x; ++x) {
    column = std::lower_bound(column, keys.end(), cell_key(x, first_y));
    const auto begin = std::size_t(columns_.starts[column - keys.begin()]);
    while (column != keys.end() && *column <= cell_key(x, last_y)) ++column;
    visit(begin, std::size_t(columns_.starts[column - keys.begin()]));
  }
}

std::size_t VoteField::count_near(const Spine& spine) const {
  std::size_t count = 0;
  each_strip(spine, [&](std::size_t begin, std::size_t end) { count += end - begin; });
  return count;
}

void VoteField::each_run(const Spine& spine, const std::function<void(const CellRun&)>& visit) const {
  const std::int32_t anchor = spine.of.anchor.z;
  std::int32_t lowest = anchor, highest = anchor;
  if (spine.tubes.size)
    each_strip(spine, [&, z = &places_[2 * stride_]](std::size_t begin, std::size_t end) {
      for (std::size_t i = begin; i < end; ++i) {
        lowest = lesser(lowest, z[i]);
        highest = greater(highest, z[i]);
      }
    });
  const SpineTable table(spine, float(lowest - anchor) * kMetres, float(highest - anchor) * kMetres);
  CellRun run;
  each_strip(spine, [&](std::size_t begin, std::size_t end) {
    for (run.first = begin; run.first < end; run.first += CellRun::kMost) {
      const std::size_t count = lesser(CellRun::kMost, end - run.first);
      run.size = (count + kLanes - 1) / kLanes * kLanes;
      measure(spine, table, &places_[run.first], stride_, count, run);
      visit(run);
    }
  });
}

TREEX_SIMD void VoteField::add_agreeing(const CellRun& run, float top, float* agreements,
                                        std::vector<Member>& found) const {
  float likelihoods[CellRun::kMost];
  const std::size_t size = run.size;
  for (std::size_t i = 0; i < size; ++i) agreements[i] = likelihoods[i] = 0;
  for (int guess = 0; guess < kGuesses; ++guess) {
    const float *shares = of(run, guess, kShare), *x = of(run, guess, kX), *y = of(run, guess, kY);
    const float *tops = of(run, guess, kTop), *sharpness = of(run, guess, kSharpness),
                *top_sharpness = of(run, guess, kTopSharpness);
    TREEX_PRAGMA(omp simd)
    for (std::size_t i = 0; i < size; ++i) {
      const Vote::Fit fit = Vote::fit_of(shares[i], run.x[i] + x[i], run.y[i] + y[i], top - run.rise[i] - tops[i],
                                         sharpness[i], top_sharpness[i]);
      agreements[i] += fit.agreement * run.fade[i];
      likelihoods[i] += fit.likelihood;
    }
  }
  Index wanted[CellRun::kMost], count = 0;
  for (Index i = 0; i < size; ++i) {
    wanted[count] = i;
    count += agreements[i] > Member::kLeastAgreement;
  }
  for (const Index i : Span(wanted, count)) {
    const Vote& vote = votes[columns_.rows[run.first + i]];
    prefetch(&vote);
    prefetch(&vote.guesses[0].top);
    found.push_back({columns_.rows[run.first + i], run.x[i], run.y[i], run.rise[i], {agreements[i], likelihoods[i]}});
  }
}

void VoteField::agreeing(const Spine& spine, std::vector<Member>& found) const {
  found.clear();
  float agreements[CellRun::kMost];
  each_run(spine, [&](const CellRun& run) { add_agreeing(run, spine.of.top, agreements, found); });
}

}  // namespace treex
