#include "stems/auto/proposals.hpp"

#include "stems/auto/mean_shift.hpp"

namespace treex {
namespace {

constexpr float kWidths[] = {1.3f, 0.55f};
// A climb starts in each bin of guesses that weighs this share of a tree. Bins are sized by the crowns' radii.
constexpr float kLeastStart = 0.05f, kBinInRadii = 0.45f;
constexpr float kSamePeak = 0.12f;  // Of the radius.
constexpr int kUpwards = 4;         // A top is so many times less sure than an axis.

// The votes on a stem often hedge between a small tree and the crown above it, so the score gets to choose.
void start_on_trace(const VoteField& field, Index trace, std::vector<Start>& starts) {
  const Tube& end = field.traces[trace].end()[-1].tube;
  const auto ground = float(field.traces[trace][0].support.ground - end.z);
  Spine spine({moved({}, end.x, end.y, end.z), trace, 0, 0, 0, 0, 0, 1, ground}, field.traces);
  std::vector<Member> members;
  field.cells_near(spine, members);
  float canopy = 0;
  for (const Member& member : members) canopy = greater(canopy, member.rise * member.fade);
  const float usual = ground + spine.usual_height();
  for (const auto& [top, keeps_top] : {std::pair{canopy, false}, {1.f, false}, {greater(usual, 1.f), true}}) {
    spine.of.top = lesser(top, canopy);
    starts.push_back({spine.of, 1, keeps_top});
  }
}

// The heaviest first. The sums are of integers, so that they don't depend on their order.
void start_in_bins(Span<Vote> votes, std::vector<Start>& starts, Workers& workers) {
  enum { kWeight, kX, kY, kZ, kTop, kRadius, kSums };
  KeyIndex numbers;
  std::vector<std::array<std::int64_t, kSums>> bins;
  for (std::size_t row = 0; row < votes.size; ++row) {
    if (row % kPointGrain == 0) workers.poll();
    const Vote& vote = votes[row];
    const auto radius = std::int32_t(vote.crown_radius * kTicksPerMetre);
    const int size = bit_width(std::uint64_t(kBinInRadii * float(radius)));
    for (const Guess& guess : vote.guesses) {
      const auto weight = std::int64_t(vote.weight * (1 - vote.no_tree) * guess.share * kTicksPerMetre);
      const Point top = moved(vote.place, guess.x, guess.y, guess.top);
      const auto key = cell_key(top.x >> size, top.y >> size, std::int64_t{top.z / kUpwards >> size} * 32 + size);
      const Index number = numbers.add(key);
      if (number == bins.size()) bins.push_back({});
      int sum = 0;
      for (const std::int32_t term : {1, top.x, top.y, vote.place.z, top.z - vote.place.z, radius})
        bins[number][sum++] += weight * term;
    }
  }
  std::sort(bins.begin(), bins.end(), std::greater<>());
  for (const float width : kWidths)
    for (auto bin = bins.begin(); bin != bins.end() && double((*bin)[kWeight]) >= kLeastStart * kTicksPerMetre; ++bin) {
      const auto mean = [&](int sum) { return std::int32_t((*bin)[sum] / (*bin)[kWeight]); };
      const auto top = float(mean(kTop) / kTicksPerMetre), radius = float(mean(kRadius) / kTicksPerMetre);
      starts.push_back({{{mean(kX), mean(kY), mean(kZ)}, kNoIndex, 0, 0, 0, 0, top, radius, 0}, width, false});
    }
}

}  // namespace

std::vector<Candidate> propose_trees(const VoteField& field, Workers& workers) {
  std::vector<Start> starts;
  for (Index trace = 0; trace < field.traces.size(); ++trace) start_on_trace(field, trace, starts);
  start_in_bins(field.votes, starts, workers);
  const Buffer<Candidate> ends = climb(field, starts, workers);

  // Where climbs meet, the first stands for them.
  std::vector<Point> tops;
  for (const Candidate& end : ends) tops.push_back(moved(end.anchor, 0, 0, end.top));
  const PointTree index(tops, 1.0 / kUpwards, workers);
  std::vector<Candidate> distinct;
  std::vector<NearLeaf> scratch;
  for (std::size_t i = 0; i < ends.size(); ++i) {
    bool is_first = true;
    index.for_each_within(tops[i], squared_ticks(kSamePeak * ends[i].radius), scratch,
                          [&](Point, Index other) { is_first &= other >= i || ends[other].trace != ends[i].trace; });
    if (is_first) distinct.push_back(ends[i]);
  }
  return distinct;
}

}  // namespace treex
