#include "stems/auto/vote_field.hpp"

#include "stems/auto/mean_shift.hpp"

namespace treex {
namespace {

constexpr std::int32_t kColumn = 16000;  // Ticks.
// A candidate hears the cells within so many of its crown's radii, and so many metres more.
constexpr float kReachInRadii = 1.7f, kReachBeyond = 1.5f, kMostReach = 16;
constexpr float kWidths[] = {1.3f, 0.55f};
constexpr int kClimbs = 2;  // Each gathers the cells anew.

// A climb starts in each bin of guesses that weighs this share of a tree. Bins are sized by the crowns' radii.
constexpr float kLeastStart = 0.05f, kBinInRadii = 0.45f, kBinSlenderness = 4;
constexpr float kSamePeak = 0.12f;  // Of the radius.
constexpr double kSides[] = {-1.2, 0.8};
constexpr float kSameTop = 1;  // Metres.
// A stem that the votes make far more slender than usual is also tried at its usual height.
constexpr float kUsualSlenderness = 65, kFarMoreSlender = 1.5f;

// Sums of integers, which don't depend on their order.
struct Bin {
  std::uint64_t key = 0;
  std::int64_t weight = 0, x = 0, y = 0, z = 0, top = 0, radius = 0;
};

}  // namespace

VoteField::VoteField(Span<Vote> all_votes, Groups<TracedTube> all_traces, Workers& workers)
    : votes(all_votes), traces(all_traces) {
  for (const TracedTube& piece : traces.items) require(piece.tube.is_sound(), "a tube is out of range");
  const CellOf column_of(kColumn);
  const auto key_of = [&](std::size_t row) {
    return cell_key(column_of(votes[row].place.x), column_of(votes[row].place.y));
  };
  columns_ = group_rows(votes.size, key_of, workers);
  for (const std::uint64_t key : columns_.keys) column_numbers_.add(key);
}

// Calls visit(row, offset from the axis, rise, the stem's radius, fade). Cells fade out towards the reach.
template <class Visit>
void VoteField::for_each_near(const Spine& spine, Visit visit) const {
  const float reach = lesser(kReachInRadii * spine.of.radius + kReachBeyond, kMostReach);
  const Plan crown = spine.at(spine.tubes.size ? greater(spine.of.top - spine.of.radius, 0.f) : 0).centre;
  const auto foot = spine.at(spine.foot());
  const double beside = foot.radius + kReachBeyond;
  const auto column_of = [](double metres) {
    return CellOf(kColumn)(std::int32_t(std::clamp<double>(metres * kTicksPerMetre, -kMaxTicks, kMaxTicks)));
  };
  const auto first_y = column_of(lesser(crown.y - reach, foot.centre.y - beside));
  const auto last_y = column_of(greater(crown.y + reach, foot.centre.y + beside));
  const auto last_x = column_of(greater(crown.x + reach, foot.centre.x + beside));
  const auto per_square = float(1 / ((reach + foot.radius) * (reach + foot.radius)));
  for (auto x = column_of(lesser(crown.x - reach, foot.centre.x - beside)); x <= last_x; ++x)
    for (auto y = first_y; y <= last_y; ++y) {
      const Index column = column_numbers_.find(cell_key(x, y));
      if (column == kNoIndex) continue;
      for (auto i = columns_.starts[column]; i < columns_.starts[column + 1]; ++i) {
        const Index row = columns_.rows[i];
        const float rise = spine.rise_to(votes[row].place);
        const auto [centre, radius] = spine.at(rise);
        const Plan out = plan_of(votes[row].place) - centre;
        const float far = float(out.x * out.x + out.y * out.y) * per_square;
        if (far < 1) visit(row, out, rise, radius, 1 - far * far * far);
      }
    }
}

void VoteField::members_of(const Spine& spine, std::vector<Member>& found) const {
  found.clear();
  for_each_near(spine, [&](Index row, Plan out, float rise, double radius, float fade) {
    const auto x = float(out.x), y = float(out.y);
    Vote::Fit fit = votes[row].fit(-x, -y, spine.of.top - rise);
    fit.agreement *= fade;
    found.push_back({row, x, y, rise, float(out.length() - radius), fit});
  });
}

// The top is what the cells on the trace's upper end take it to be. They often hedge between a small tree and the crown
// above it, so the start lies to the `side` of their mean, in standard deviations.
Candidate VoteField::start_on(Index trace, double side) const {
  require(traces[trace].size > 0, "a trace is empty");
  const Tube& end = traces[trace].end()[-1].tube;
  const auto ticks = [](double metres) { return std::int32_t(std::round(metres * kTicksPerMetre)); };
  Spine spine({{ticks(end.x), ticks(end.y), ticks(end.z)}, trace, 0, 0, 0, 0, 0, 0, 0}, traces);
  double weights = 1e-3, tops = 0, squares = 0, radii = weights, highest = 0;
  for_each_near(spine, [&](Index row, Plan out, float rise, double, float fade) {
    const Vote& vote = votes[row];
    highest = greater<double>(highest, rise);
    const double nearness =
        fade * vote.fit(float(-out.x), float(-out.y), 0, 0).likelihood / (1 + rise * rise * (rise > 0));
    for (const Guess& guess : vote.guesses) {
      const double weight = nearness * guess.share, top = rise + guess.top;
      weights += weight;
      tops += weight * top;
      squares += weight * (top * top + guess.top_spread * guess.top_spread);
      radii += weight * vote.crown_radius;
    }
  });
  const double mean = tops / weights, spread = std::sqrt(greater(squares / weights - mean * mean, 0.0));
  spine.of.top = float(std::clamp(mean + side * spread, 0.0, highest + 1));
  spine.of.radius = float(radii / weights);
  spine.of.ground = spine.rise_to(traces[trace][0].support.ground);
  return spine.of;
}

std::vector<Candidate> VoteField::starts(Workers& workers) const {
  constexpr double kUnit = 1 << 16;
  KeyIndex numbers;
  std::vector<Bin> bins;
  for (std::size_t row = 0; row < votes.size; ++row) {
    if (row % kPointGrain == 0) workers.poll();
    const Vote& vote = votes[row];
    const int size = bit_width(std::uint64_t(kBinInRadii * vote.crown_radius * kTicksPerMetre));
    for (const Guess& guess : vote.guesses) {
      if (guess.share < 0.1f) continue;
      const auto weight = std::int64_t(vote.weight * (1 - vote.no_tree) * guess.share * kUnit);
      const auto ticks = [](std::int32_t from, float metres) { return from + std::int64_t(metres * kTicksPerMetre); };
      const auto x = ticks(vote.place.x, guess.x), y = ticks(vote.place.y, guess.y),
                 top = ticks(vote.place.z, guess.top);
      const std::uint64_t key =
          cell_key(x >> size, y >> size, (top / std::int64_t(kBinSlenderness) >> size) * 32 + size);
      const Index number = numbers.add(key);
      if (number == bins.size()) bins.push_back({key});
      Bin& bin = bins[number];
      bin = {key,
             bin.weight + weight,
             bin.x + weight * x,
             bin.y + weight * y,
             bin.z + weight * vote.place.z,
             bin.top + weight * top,
             bin.radius + weight * std::int64_t(vote.crown_radius * kTicksPerMetre)};
    }
  }
  const auto is_light = [](const Bin& bin) { return double(bin.weight) < kLeastStart * kUnit; };
  bins.erase(std::remove_if(bins.begin(), bins.end(), is_light), bins.end());
  // Where climbs meet, that from the heaviest bin stands for them.
  std::sort(bins.begin(), bins.end(),
            [](const Bin& a, const Bin& b) { return std::tie(b.weight, a.key) < std::tie(a.weight, b.key); });
  std::vector<Candidate> found;
  for (const Bin& bin : bins) {
    const auto mean = [&](std::int64_t sum) { return std::int32_t(sum / bin.weight); };
    const auto metres = [&](std::int64_t sum) { return float(mean(sum) / kTicksPerMetre); };
    found.push_back({{mean(bin.x), mean(bin.y), mean(bin.z)},
                     kNoIndex,
                     0,
                     0,
                     0,
                     0,
                     metres(bin.top - bin.z),
                     metres(bin.radius),
                     0});
  }
  return found;
}

std::vector<Candidate> VoteField::candidates(Workers& workers) const {
  const std::vector<Candidate> bins = starts(workers);
  const std::size_t on_traces = std::size(kSides) * traces.size();
  std::vector<Candidate> all(on_traces + std::size(kWidths) * bins.size());
  PerWorker<MeanShift> shifts(workers);
  workers.ranges(all.size(), 1, [&](std::size_t i, std::size_t, int worker) {
    const bool is_trace = i < on_traces;
    const std::size_t peak = i - on_traces;
    all[i] = is_trace ? start_on(Index(i % traces.size()), kSides[i / traces.size()]) : bins[peak % bins.size()];
    for (int climb = 0; climb < kClimbs; ++climb) {
      const Spine spine(all[i], traces);
      MeanShift& shift = shifts[worker];
      shift.begin(spine, is_trace ? 1 : kWidths[peak / bins.size()]);
      for_each_near(
          spine, [&](Index row, Plan out, float rise, double, float fade) { shift.add(votes[row], out, rise, fade); });
      all[i] = shift.climb();
    }
  });

  Buffer<Point> tops(all.size() - on_traces);
  const Candidate* peaks = all.data() + on_traces;
  for (std::size_t i = 0; i < tops.size(); ++i)
    tops[i] = {peaks[i].anchor.x, peaks[i].anchor.y, peaks[i].anchor.z + std::int32_t(peaks[i].top * kTicksPerMetre)};
  const PointTree index(tops, 1 / kBinSlenderness, workers);
  std::vector<Candidate> distinct(all.begin(), all.begin() + traces.size());
  for (std::size_t i = traces.size(); i < on_traces; ++i)
    if (std::abs(all[i].top - all[i - traces.size()].top) > kSameTop) distinct.push_back(all[i]);
  for (std::size_t i = 0; i < traces.size(); ++i) {
    const Spine spine(all[i], traces);
    const auto usual = float(greater(2 * spine.at(spine.foot() / 2).radius * kUsualSlenderness, 1.0 - all[i].ground));
    if (all[i].top - all[i].ground < kFarMoreSlender * usual) continue;
    distinct.push_back({all[i].anchor, Index(i), 0, 0, 0, 0, greater(all[i].ground + usual, 0.f),
                        greater(all[i].radius / 2, 0.5f), all[i].ground});
  }
  std::vector<NearLeaf> scratch;
  for (std::size_t i = 0; i < tops.size(); ++i) {
    bool is_first = true;
    index.for_each_within(tops[i], squared_ticks(kSamePeak * peaks[i].radius), scratch,
                          [&](Point, Index other) { is_first &= other >= i; });
    if (is_first) distinct.push_back(peaks[i]);
  }
  return distinct;
}

}  // namespace treex
