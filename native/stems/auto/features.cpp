#include "stems/auto/features.hpp"

#include "base/floats.hpp"

namespace treex {
namespace {

// 1 well under the limit and 0 well over it.
float under(float value, float limit, float softness) {
  return std::clamp(0.5f + (limit - value) / softness, 0.f, 1.f);
}

// What lies in a place round the candidate, whichever tree it votes for.
class PlaceSums {
 public:
  void add(const Candidate& of, const Member& member, const Vote& vote, float share) {
    if (share <= 0) return;
    const float weight = share * vote.fine_cells, out = std::sqrt(member.x * member.x + member.y * member.y) + 0.2f;
    const float terms[] = {1,
                           member.fit.agreement,
                           vote.no_tree,
                           squashed(member.rise + vote.guesses[0].top - of.top, 3),
                           member.x / out,
                           member.y / out,
                           rough_log(vote.guesses[0].spread)};
    for (std::size_t i = 0; i < sums_.size(); ++i) sums_[i] += weight * terms[i];
  }

  float* write(float* row, float extent) const {
    const float all = sums_[0] + 0.5f;
    for (const float value : {rough_log(1 + sums_[0] / extent) / 2, sums_[1] / all, sums_[2] / all, sums_[3] / all,
                              std::sqrt(sums_[4] * sums_[4] + sums_[5] * sums_[5]) / all, sums_[6] / all})
      *row++ = value;
    return row;
  }

 private:
  std::array<float, kPlaceWidth + 1> sums_{};
};

OwnFeatures describe(const VoteField& field, const Spine& spine, const std::vector<Member>& members) {
  const Candidate& of = spine.of;
  const float radius = of.radius, foot = spine.foot(), is_trace = spine.tubes.size > 0;
  CrownSums crown;
  PlaceSums on_bark, beside, over_the_end, inside, over_the_top;
  for (const Member& member : members) {
    const Vote& vote = field.votes[member.row];
    if (member.fit.agreement > kLeastAgreement) crown.add(of, member, vote, member.fit.agreement - kLeastAgreement);
    if (member.off_bark > greater(radius, 2.f)) continue;
    const float along = is_trace * under(member.rise, 0, 1) * under(foot, member.rise, 1);
    const float bark = under(member.off_bark, 0.3f, 0.3f), near = under(member.off_bark, 1.5f, 1);
    const float core = under(member.off_bark, 0.6f * radius, 0.5f * radius), low = under(member.rise, of.top + 0.5f, 1);
    on_bark.add(of, member, vote, along * bark);
    beside.add(of, member, vote, along * near * (1 - bark));
    over_the_end.add(of, member, vote, is_trace * near * under(std::abs(member.rise - 1), 1.5f, 1));
    inside.add(of, member, vote, core * low * under(of.top - member.rise, 2 * radius + 2, 2));
    over_the_top.add(of, member, vote, core * (1 - low));
  }
  const float height = greater(of.top - of.ground, 0.5f);
  OwnFeatures features{is_trace,
                       rough_log(radius),
                       rough_log(height),
                       rough_log(radius / height),
                       squashed(float(Plan{of.x, of.y}.length()), radius),
                       squashed(float(Plan{of.lean_x, of.lean_y}.length()), 0.1f),
                       squashed(of.top, 4),
                       std::clamp(of.top / height, 0.f, 1.f),
                       is_trace * 2 * rough_log(height / (100 * float(spine.at(foot / 2).radius) + 1))};
  float* row = crown.write(&features[9]);
  row = on_bark.write(row, 1 - foot);
  row = beside.write(row, 1 - foot);
  row = over_the_end.write(row, 1);
  row = inside.write(row, radius * radius);
  over_the_top.write(row, radius * radius);
  return features;
}

}  // namespace

float rough_log(float value) {
  const auto bits = loaded<std::int32_t>(&value);
  const float fraction = float(bits & 0x7FFFFF) / (1 << 23);
  return 0.6931f * (float((bits >> 23) - 127) + fraction * (1.3466f - 0.3466f * fraction));
}

void CrownSums::add(const Candidate& of, const Member& member, const Vote& vote, float share) {
  const Guess& guess = vote.guesses[0];
  const float metres = std::sqrt(member.x * member.x + member.y * member.y), out = metres / of.radius;
  const float cos = member.x / (metres + 0.2f), sin = member.y / (metres + 0.2f), below = of.top - member.rise;
  const float miss_x = member.x + guess.x, miss_y = member.y + guess.y;
  const float miss = std::sqrt(miss_x * miss_x + miss_y * miss_y), level = 1 - below / greater(of.top - of.ground, 1.f);
  const float core = under(out, 0.4f, 0.4f), upper = under(below, of.radius, of.radius),
              thin = under(metres, 0.4f, 0.4f);
  const float size = rough_log(vote.crown_radius / of.radius), exposed = under(vote.outlook.depth, 1.2f, 1.5f);
  // The first six are three vectors, of which only the lengths count.
  const std::array<float, kMeans> terms = {cos,
                                           sin,
                                           cos * cos - sin * sin,
                                           2 * cos * sin,
                                           squashed(member.x, 3 * of.radius) * 3,
                                           squashed(member.y, 3 * of.radius) * 3,
                                           member.fit.agreement,
                                           vote.no_tree,
                                           guess.share,
                                           rough_log(guess.spread / of.radius),
                                           squashed(miss, of.radius / 2),
                                           squashed(miss, guess.spread),
                                           squashed(std::abs(guess.top - below), 1.5f),
                                           std::abs(size),
                                           out,
                                           core,
                                           upper,
                                           upper * out,
                                           4 * upper * core,
                                           squashed(below, 2 * of.radius),
                                           under(below, -0.5f, 1),
                                           under(level, 0.3f, 0.3f),
                                           under(level, 0.6f, 0.3f),
                                           8 * thin * under(level, 0.4f, 0.3f),
                                           exposed,
                                           squashed(vote.outlook.depth - below, 2),
                                           4 * core * squashed(vote.outlook.shelter - below),
                                           vote.outlook.scanned,
                                           rough_log(vote.fine_cells)};
  const float weight = share * vote.fine_cells;
  for (std::size_t i = 0; i < kMeans; ++i) sums_[i] += weight * terms[i];
  weight_ += share * vote.weight * (1 - vote.no_tree);
  cells_ += share;
  fine_cells_ += weight;
}

float* CrownSums::write(float* row) const {
  const float per_cell = 1 / (fine_cells_ + 0.1f), inner = sums_[6] * per_cell;
  for (const float value : {rough_log(weight_ + 0.02f), squashed(weight_, 0.5f), squashed(weight_ * inner, 0.5f),
                            rough_log(cells_ + 0.5f) / 2, rough_log(fine_cells_ + 0.5f) / 2, squashed(fine_cells_, 10),
                            squashed(fine_cells_, 100), squashed(cells_, 3)})
    *row++ = value;
  for (std::size_t i = 0; i < 6; i += 2)
    *row++ = std::sqrt(sums_[i] * sums_[i] + sums_[i + 1] * sums_[i + 1]) * per_cell;
  for (std::size_t i = 6; i < kMeans; ++i) *row++ = sums_[i] * per_cell;
  return row;
}

Buffer<OwnFeatures> describe_candidates(const VoteField& field, Span<Candidate> candidates, Workers& workers) {
  Buffer<OwnFeatures> features(candidates.size);
  PerWorker<std::vector<Member>> members(workers);
  workers.ranges(candidates.size, 1, [&](std::size_t i, std::size_t, int worker) {
    const Spine spine(candidates[i], field.traces);
    field.members_of(spine, members[worker]);
    features[i] = describe(field, spine, members[worker]);
  });
  return features;
}

}  // namespace treex
