#include "stems/auto/vote_field.hpp"

namespace treex {
namespace {

// A candidate hears the cells within so many of its crown's radii, and so many metres more.
constexpr float kReachInRadii = 1.7f, kReachBeyond = 1.5f, kMostReach = 16;

std::int32_t column_of(double metres) { return std::int32_t(std::floor(metres / kReachBeyond)); }

constexpr std::size_t kAtOnce = 64;  // Cells. Each step is a loop over so many, which the compiler vectorises.

TREEX_SIMD void fit_votes(Span<Vote> votes, float top, Member* members, std::size_t count) {
  float guesses[kGuesses][6][kAtOnce], x[kAtOnce], y[kAtOnce], tops[kAtOnce], agreements[kAtOnce], likelihoods[kAtOnce];
  for (std::size_t i = 0; i < count; ++i) {
    x[i] = -members[i].x;
    y[i] = -members[i].y;
    tops[i] = top - members[i].rise;
    agreements[i] = likelihoods[i] = 0;
    for (int number = 0; number < kGuesses; ++number) {
      const Guess& guess = votes[members[i].row].guesses[number];
      int field = 0;
      for (const float value : {guess.share, guess.x, guess.y, guess.spread, guess.top, guess.top_spread})
        guesses[number][field++][i] = value;
    }
  }
  for (const auto& own : guesses)
    for (std::size_t i = 0; i < count; ++i) {
      const Guess guess{own[0][i], own[1][i], own[2][i], own[3][i], own[4][i], own[5][i]};
      const Vote::Fit fit = Vote::fit_of(guess, x[i], y[i], tops[i], 1);
      agreements[i] += fit.agreement;
      likelihoods[i] += fit.likelihood;
    }
  for (std::size_t i = 0; i < count; ++i) members[i].fit = {agreements[i] * members[i].fade, likelihoods[i]};
}

}  // namespace

VoteField::VoteField(Span<Vote> all_votes, Groups<TracedTube> all_traces, Workers& workers)
    : votes(all_votes), traces(all_traces) {
  check_traces(traces);
  const auto key_of = [&](std::size_t row) {
    const Plan place = plan_of(votes[row].place);
    return cell_key(column_of(place.x), column_of(place.y));
  };
  columns_ = group_rows(votes.size, key_of, workers);
  for (auto* axis : {&x_, &y_, &z_}) axis->resize(votes.size);
  workers.each(votes.size, kPointGrain, [&](std::size_t i) {
    const Point place = votes[columns_.rows[i]].place;
    x_[i] = place.x;
    y_[i] = place.y;
    z_[i] = place.z;
  });
}

TREEX_SIMD void VoteField::add_near(const Spine& spine, float reach, std::size_t begin, std::size_t end,
                                    std::vector<Member>& found) const {
  float x[kAtOnce], y[kAtOnce], rises[kAtOnce], fars[kAtOnce];
  const std::int32_t *xs = &x_[begin], *ys = &y_[begin], *zs = &z_[begin];
  const Spine own = spine;
  const auto measure = [&](auto section_at) {
    for (std::size_t i = 0; i < end - begin; ++i) {
      const Point place{xs[i], ys[i], zs[i]};
      rises[i] = own.rise_to(place);
      const Spine::Section section = section_at(rises[i]);
      const Plan out = plan_of(place) - section.centre;
      x[i] = float(out.x);
      y[i] = float(out.y);
      fars[i] = greater(float(out.length() - section.radius), 0.f) / reach;
    }
  };
  if (own.tubes.size) {
    measure([&](float rise) { return own.at(rise); });
  } else {
    measure([&](float rise) { return own.of_a_peak_at(rise); });
  }
  Member near[kAtOnce];
  std::size_t count = 0;
  for (std::size_t i = 0; i < end - begin; ++i) {
    const float cube = fars[i] * fars[i] * fars[i];
    near[count] = {columns_.rows[begin + i], x[i], y[i], rises[i], fars[i], 1 - cube * cube, {}};
    count += fars[i] < 1;
  }
  found.insert(found.end(), near, near + count);
}

void VoteField::cells_near(const Spine& spine, std::vector<Member>& found) const {
  found.clear();
  const float reach = lesser(kReachInRadii * spine.of.radius + kReachBeyond, kMostReach);
  const Plan crown = spine.at(spine.tubes.size ? greater(spine.of.top - spine.of.radius, 0.f) : 0).centre;
  const auto [foot, girth] = spine.at(spine.foot());
  const auto span = [&, beside = girth + kReachBeyond](double at_crown, double at_foot) {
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
    const auto end = std::size_t(columns_.starts[column - keys.begin()]);
    for (auto first = begin; first < end; first += kAtOnce)
      add_near(spine, reach, first, lesser(first + kAtOnce, end), found);
  }
}

void VoteField::members_of(const Spine& spine, std::vector<Member>& found) const {
  cells_near(spine, found);
  for (std::size_t first = 0; first < found.size(); first += kAtOnce)
    fit_votes(votes, spine.of.top, &found[first], lesser(kAtOnce, found.size() - first));
}

}  // namespace treex
