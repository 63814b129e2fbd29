#include "stems/auto/features.hpp"

#include "base/floats.hpp"

namespace treex {
namespace {

float length_of(float x, float y) { return std::sqrt(x * x + y * y); }

// What lies in each zone, whichever tree it votes for. A cell is shared among the four nearest.
float* describe_zones(const VoteField& field, const Candidate& of, const std::vector<Member>& members, float* row) {
  const float height = of.top - of.ground;
  float levels[kZoneLevels] = {of.ground, of.ground / 2, 0, of.top / 2, of.top, of.top + of.radius, of.top + height};
  for (std::size_t level = 1; level < kZoneLevels; ++level)
    levels[level] = greater(levels[level], levels[level - 1] + 0.5f);
  Floats zones[kZoneLevels][kZoneRings] = {};
  for (const Member& member : members) {
    const Vote& vote = field.votes[member.row];
    const auto level = std::upper_bound(levels + 1, levels + kZoneLevels - 1, member.rise) - 1;
    const float up = std::clamp((member.rise - *level) / (level[1] - *level), 0.f, 1.f);
    const float out = (kZoneRings - 1) * std::sqrt(member.far), metres = length_of(member.x, member.y) + 1;
    const auto ring = lesser(std::size_t(out), kZoneRings - 2);
    const float terms[kFloats] = {1,
                                  member.fit.agreement,
                                  vote.no_tree,
                                  squashed(member.rise + vote.guesses[0].top - of.top, 2 * of.radius),
                                  member.x / metres,
                                  member.y / metres};
    const Floats outer = load_floats(terms) * (vote.fine_cells * member.fade * (out - float(ring)));
    const Floats inner = load_floats(terms) * (vote.fine_cells * member.fade) - outer;
    for (const int above : {0, 1}) {
      zones[level - levels + above][ring] += inner * (above ? up : 1 - up);
      zones[level - levels + above][ring + 1] += outer * (above ? up : 1 - up);
    }
  }
  for (const auto& rings : zones)
    for (const Floats& sums : rings) {
      const Floats means = sums / (sums[0] + 1);
      for (const float value : {rough_log(sums[0] + 1), means[1], means[2], means[3], length_of(means[4], means[5])})
        *row++ = value;
    }
  return row;
}

OwnFeatures describe(const VoteField& field, const Spine& spine, const std::vector<Member>& members) {
  const Candidate& of = spine.of;
  const float height = greater(of.top - of.ground, 1.f);
  OwnFeatures features{float(spine.tubes.size > 0),
                       rough_log(of.radius),
                       rough_log(height),
                       squashed(length_of(of.x, of.y), of.radius),
                       std::sqrt(length_of(of.lean_x, of.lean_y)),
                       squashed(of.top, of.radius),
                       squashed(of.top, height),
                       spine.stoutness()};
  CrownSums crown;
  for (const Member& member : members)
    if (member.agrees()) crown.add(of, member, field.votes[member.row], member.agreement());
  describe_zones(field, of, members, crown.write(&features[8]));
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
  const float metres = length_of(member.x, member.y), below = of.top - member.rise;
  const float cos = member.x / (metres + 1e-3f), sin = member.y / (metres + 1e-3f), out = squashed(metres, of.radius);
  const float miss = length_of(member.x + guess.x, member.y + guess.y), deep = squashed(below, of.radius);
  const float exposed = 1 - squashed(greater(vote.outlook.depth, 0.f)), core = (1 - out) * (1 - out) * (1 - out);
  // The first six are three vectors, of which only the lengths count.
  const std::array<float, kMeans> terms = {cos,
                                           sin,
                                           cos * cos - sin * sin,
                                           2 * cos * sin,
                                           cos * out,
                                           sin * out,
                                           member.fit.agreement,
                                           vote.no_tree,
                                           guess.share,
                                           rough_log(guess.spread / of.radius),
                                           squashed(miss, of.radius),
                                           squashed(miss, guess.spread),
                                           squashed(std::abs(guess.top - below)),
                                           std::abs(rough_log(vote.crown_radius / of.radius)),
                                           out,
                                           deep,
                                           deep * out,
                                           squashed(below, vote.height + 1),
                                           exposed,
                                           exposed * core,
                                           squashed(vote.outlook.depth - below, 2),
                                           core * squashed(vote.outlook.shelter - below),
                                           vote.outlook.scanned,
                                           rough_log(vote.fine_cells)};
  for (std::size_t i = 0; i < kMeans; ++i) sums_[i] += share * vote.fine_cells * terms[i];
  weight += share * vote.weight * (1 - vote.no_tree);
  cells_ += share;
  fine_cells_ += share * vote.fine_cells;
}

float* CrownSums::write(float* row) const {
  const float per_cell = 1 / (fine_cells_ + 1e-3f);
  for (const float value : {std::sqrt(weight), squashed(weight * weight), rough_log(cells_ + 1),
                            rough_log(fine_cells_ + 1), squashed(cells_, 2)})
    *row++ = value;
  for (std::size_t i = 0; i < 6; i += 2) *row++ = length_of(sums_[i], sums_[i + 1]) * per_cell;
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
