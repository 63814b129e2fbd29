#include "stems/auto/proposals.hpp"

#include "stems/auto/mean_shift.hpp"

namespace treex {
namespace {

constexpr float kWidths[] = {1.3f, 0.55f};
// A climb starts in each bin of guesses that weighs this share of a tree. Bins are sized by the crowns' radii.
constexpr float kLeastStart = 0.05f, kBinInRadii = 0.45f;
constexpr float kSamePeak = 0.12f;  // Of the radius.
constexpr int kThinning = 4;        // Of the cells on which a wide crown first climbs.
constexpr std::size_t kStartsPerTrace = 3;
constexpr int kUpwards = 4;  // A top is so many times less sure than an axis.

// The votes on a stem often hedge between a small tree and the crown above it, so the score gets to choose.
void start_on_trace(const VoteField& field, Index trace, Start* starts) {
  const Tube& end = field.traces[trace].end()[-1].tube;
  const auto ground = float(field.traces[trace][0].support.ground - end.z);
  Spine spine({moved({}, end.x, end.y, end.z), trace, 0, 0, 0, 0, 0, 1, ground, 1}, field.traces);
  float canopy = 0;
  field.each_run(spine, [&](const CellRun& run) {
    for (std::size_t i = 0; i < run.size; ++i) canopy = greater(canopy, run.rise[i] * run.fade[i]);
  });
  const float usual = ground + spine.usual_height();
  for (const auto& [top, keeps_top] : {std::pair{canopy, false}, {1.f, false}, {greater(usual, 1.f), true}}) {
    spine.of.top = lesser(top, canopy);
    *starts++ = {spine.of, 1, keeps_top};
  }
}

// Sums over the guesses that fall into one bin, each times its weight. Integers don't depend on their order.
enum BinSum { kWeight, kX, kY, kZ, kTop, kRadius, kZoom, kBinSums };
using Bin = std::array<std::int64_t, kBinSums>;

struct Bins {
  KeyIndex numbers;
  std::vector<Bin> sums;

  Bin& at(std::uint64_t key) {
    const Index number = numbers.add(key);
    if (number == sums.size()) sums.push_back({});
    return sums[number];
  }
};

// Adds up the parts' bins of each key, and returns those that are heavy enough for a start, the heaviest first.
Buffer<Bin> heavy_bins(const std::vector<Bins>& parts, Workers& workers) {
  constexpr int kShardBits = 5;  // Each thread sums the keys of one shard at a time.
  std::vector<Bins> shards(1 << kShardBits);
  workers.each(shards.size(), 1, [&](std::size_t shard) {
    for (const Bins& part : parts)
      for (std::size_t i = 0; i < part.sums.size(); ++i) {
        const std::uint64_t key = part.numbers.keys()[i];
        if (key * 0xD6E8FEB86659FD93u >> (64 - kShardBits) != shard) continue;
        Bin& bin = shards[shard].at(key);
        for (int sum = 0; sum < kBinSums; ++sum) bin[sum] += part.sums[i][sum];
      }
    std::vector<Bin> heavy;
    for (const Bin& bin : shards[shard].sums)
      if (double(bin[kWeight]) >= kLeastStart * kTicksPerMetre) heavy.push_back(bin);
    shards[shard] = {{}, std::move(heavy)};
  });
  Buffer<Bin> bins;
  for (const Bins& shard : shards) bins.insert(bins.end(), shard.sums.begin(), shard.sums.end());
  parallel_sort(bins, workers);
  std::reverse(bins.begin(), bins.end());
  return bins;
}

void start_in_bins(Span<Vote> votes, std::vector<Start>& starts, Workers& workers) {
  // Neighbouring cells vote for the same bins, so each range sums its own first.
  constexpr std::size_t kRange = 8192;
  std::vector<Bins> parts(votes.size / kRange + 1);
  workers.ranges(votes.size, kRange, [&](std::size_t begin, std::size_t end, int) {
    for (const Vote& vote : votes.part(begin, end)) {
      const auto radius = std::int32_t(vote.crown_radius * kTicksPerMetre);
      const auto zoom = std::int32_t(vote.zoom);
      const int size = bit_width(std::uint64_t(kBinInRadii * float(radius)));
      for (const Guess& guess : vote.guesses) {
        const auto weight = std::int64_t(vote.weight * (1 - vote.no_tree) * guess.share * kTicksPerMetre);
        if (weight == 0) continue;
        const Point top = moved(vote.place, guess.x, guess.y, guess.top);
        auto sum = parts[begin / kRange]
                       .at(cell_key(top.x >> size, top.y >> size, std::int64_t{top.z / kUpwards >> size} * 32 + size))
                       .begin();
        for (const std::int32_t term : {1, top.x, top.y, vote.place.z, top.z - vote.place.z, radius, zoom})
          *sum++ += weight * term;
      }
    }
  });
  const Buffer<Bin> bins = heavy_bins(parts, workers);
  for (const float width : kWidths)
    for (const auto& bin : bins) {
      const auto mean = [&](int sum) { return std::int32_t(bin[sum] / bin[kWeight]); };
      const auto top = float(mean(kTop) / kTicksPerMetre), radius = float(mean(kRadius) / kTicksPerMetre);
      const auto zoom = float(double(bin[kZoom]) / double(bin[kWeight]));
      starts.push_back({{{mean(kX), mean(kY), mean(kZ)}, kNoIndex, 0, 0, 0, 0, top, radius, 0, zoom}, width, false});
    }
}

// Where climbs meet, the first stands for them.
template <class AreAlike>
void drop_repeats(std::vector<Start>& climbs, AreAlike are_alike, Workers& workers) {
  std::vector<Point> tops;
  for (const Start& climb : climbs) tops.push_back(moved(climb.candidate.anchor, 0, 0, climb.candidate.top));
  const PointTree index(tops, 1.0 / kUpwards, workers);
  std::vector<std::uint8_t> is_first(climbs.size(), true);
  workers.ranges(climbs.size(), 256, [&](std::size_t begin, std::size_t end, int) {
    std::vector<NearLeaf> scratch;
    for (std::size_t i = begin; i < end; ++i)
      index.for_each_within(tops[i], squared_ticks(kSamePeak * climbs[i].candidate.radius), scratch,
                            [&](Point, Index other) {
                              is_first[i] &= other >= i || climbs[other].candidate.trace != climbs[i].candidate.trace ||
                                             !are_alike(climbs[other], climbs[i]);
                            });
  });
  std::size_t kept = 0;
  for (std::size_t i = 0; i < climbs.size(); ++i)
    if (is_first[i]) climbs[kept++] = climbs[i];
  climbs.resize(kept);
}

}  // namespace

std::vector<Candidate> propose_trees(const VoteField& field, Workers& workers) {
  std::vector<Start> climbs(kStartsPerTrace * field.traces.size());
  workers.each(field.traces.size(), 16,
               [&](Index trace) { start_on_trace(field, trace, &climbs[kStartsPerTrace * trace]); });
  start_in_bins(field.votes, climbs, workers);
  {
    const VoteField sample(field.votes, field.traces, kThinning, workers);
    climb(field, &sample, climbs, workers);
  }
  const auto have_one_kernel = [](const Start& a, const Start& b) {
    return a.width == b.width && a.keeps_top == b.keeps_top;
  };
  drop_repeats(climbs, have_one_kernel, workers);
  // The second climb gathers all cells round where the first has ended.
  climb(field, nullptr, climbs, workers);
  drop_repeats(climbs, [](const Start&, const Start&) { return true; }, workers);
  std::vector<Candidate> candidates;
  for (const Start& end : climbs) candidates.push_back(end.candidate);
  return candidates;
}

}  // namespace treex
