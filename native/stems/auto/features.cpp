#include "stems/auto/features.hpp"

namespace treex {
namespace {

float length_of(float x, float y) { return std::sqrt(x * x + y * y); }

// What lies in each zone, whichever tree it votes for. A cell is shared among the four nearest.
class Zones {
 public:
  explicit Zones(const Candidate& of)
      : of_(of), levels_{of.ground, of.ground / 2, 0, of.top / 2, of.top, of.top + of.radius, 2 * of.top - of.ground} {
    for (std::size_t level = 1; level < kZoneLevels; ++level)
      levels_[level] = greater(levels_[level], levels_[level - 1] + 0.5f / of.zoom);
  }

  TREEX_SIMD void add(const VoteField& field, const CellRun& run, const float* agreements) {
    const float *no_tree = field.of(run, VoteField::kNoTree), *fine_cells = field.of(run, VoteField::kFineCells),
                *tops = field.of(run, 0, VoteField::kTop);
    const std::size_t size = run.size;
    const Candidate of = of_;
    float steps[CellRun::kMost], terms[CellRun::kMost][kFloats], shares[4][CellRun::kMost];
    int zones[CellRun::kMost];
    std::fill_n(steps, size, 0.f);
    for (std::size_t level = 1; level < kZoneLevels; ++level) {
      const float from = levels_[level - 1], per_metre = 1 / (levels_[level] - from);
      for (std::size_t i = 0; i < size; ++i) steps[i] += lesser(greater((run.rise[i] - from) * per_metre, 0.f), 1.f);
    }
    for (std::size_t i = 0; i < size; ++i) {
      const float out = (kZoneRings - 1) * std::sqrt(run.far[i]),
                  inverse = 1 / (length_of(run.x[i], run.y[i]) + 1 / of.zoom);
      const int ring = lesser(int(out), int(kZoneRings) - 2), level = lesser(int(steps[i]), int(kZoneLevels) - 2);
      const float up = steps[i] - float(level), all = fine_cells[i] * run.fade[i], outer = all * (out - float(ring));
      zones[i] = level * int(kZoneRings) + ring;
      shares[0][i] = (all - outer) * (1 - up);
      shares[1][i] = outer * (1 - up);
      shares[2][i] = (all - outer) * up;
      shares[3][i] = outer * up;
      terms[i][0] = 1;
      terms[i][1] = agreements[i];
      terms[i][2] = no_tree[i];
      terms[i][3] = squashed(run.rise[i] + tops[i] - of.top, 2 * of.radius);
      terms[i][4] = run.x[i] * inverse;
      terms[i][5] = run.y[i] * inverse;
      terms[i][6] = terms[i][7] = 0;
    }
    Index near[CellRun::kMost], count = 0;
    for (Index i = 0; i < size; ++i) {
      near[count] = i;
      count += run.fade[i] > 0;
    }
    for (const Index i : Span(near, count))
      for (std::size_t corner = 0; corner < 4; ++corner) {
        float* sums = sums_[zones[i] + corner / 2 * kZoneRings + corner % 2];
        store_floats(sums, load_floats(sums) + load_floats(terms[i]) * shares[corner][i]);
      }
  }

  void write(float* row) const {
    for (const auto& sums : sums_) {
      const float share = 1 / (sums[0] + 1);
      for (const float value : {rough_log(sums[0] + 1), sums[1] * share, sums[2] * share, sums[3] * share,
                                length_of(sums[4], sums[5]) * share})
        *row++ = value;
    }
  }

 private:
  Candidate of_;
  float levels_[kZoneLevels];
  alignas(32) float sums_[kZoneLevels * kZoneRings][kFloats] = {};
};

OwnFeatures describe(const VoteField& field, const Spine& spine, std::vector<Member>& members) {
  const Candidate& of = spine.of;
  const float height = greater(of.top - of.ground, 1 / of.zoom);
  OwnFeatures features{float(spine.tubes.size > 0),
                       rough_log(of.radius * of.zoom),
                       rough_log(height * of.zoom),
                       squashed(length_of(of.x, of.y), of.radius),
                       std::sqrt(length_of(of.lean_x, of.lean_y)),
                       squashed(of.top, of.radius),
                       squashed(of.top, height),
                       spine.stoutness()};
  Zones zones(of);
  members.clear();
  field.each_run(spine, [&](const CellRun& run) {
    float agreements[CellRun::kMost];
    field.add_agreeing(run, of.top, agreements, members);
    zones.add(field, run, agreements);
  });
  Buffer<float> shares(members.size());
  for (std::size_t i = 0; i < shares.size(); ++i) shares[i] = members[i].agreement();
  zones.write(CrownSums(of, field.votes, members, shares.data()).write(&features[8]));
  return features;
}

// Some members and their votes, a lane for each. Lengths are enlarged by the candidate's zoom.
struct CrownCells {
  using Lanes = float[kLanes];
  Lanes share, x, y, rise, agreement, height, fine_cells, coarse_cells, depth, shelter, scanned, no_tree, radius,
      weight;
  Lanes chance, to_x, to_y, spread, top;  // Of the likeliest guess.

  void set(int lane, const Member& member, const Vote& vote, float own_share, float zoom) {
    share[lane] = own_share;
    x[lane] = zoom * member.x;
    y[lane] = zoom * member.y;
    rise[lane] = zoom * member.rise;
    agreement[lane] = member.fit.agreement;
    height[lane] = zoom * vote.height;
    fine_cells[lane] = vote.fine_cells;
    coarse_cells[lane] = vote.cells;
    depth[lane] = zoom * vote.outlook.depth;
    shelter[lane] = zoom * vote.outlook.shelter;
    scanned[lane] = vote.outlook.scanned;
    no_tree[lane] = vote.no_tree;
    radius[lane] = zoom * vote.crown_radius;
    weight[lane] = vote.weight;
    chance[lane] = vote.guesses[0].share;
    to_x[lane] = zoom * vote.guesses[0].x;
    to_y[lane] = zoom * vote.guesses[0].y;
    spread[lane] = zoom * vote.guesses[0].spread;
    top[lane] = zoom * vote.guesses[0].top;
  }
};

}  // namespace

TREEX_SIMD void CrownSums::add_up(const Candidate& of, Span<Vote> votes, Span<Member> members, const float* shares) {
  float lanes[kSums][kLanes] = {};
  const float radius = of.zoom * of.radius, top = of.zoom * of.top;
  for (std::size_t first = 0; first < members.size; first += kLanes) {
    CrownCells cells;
    for (int lane = 0; lane < kLanes; ++lane) {
      const std::size_t i = lesser(first + lane, members.size - 1);
      cells.set(lane, members[i], votes[members[i].row], i == first + lane ? shares[i] : 0, of.zoom);
    }
    FOR_LANES(i) {
      const float metres = length_of(cells.x[i], cells.y[i]), below = top - cells.rise[i],
                  inverse = 1 / (metres + 1e-3f);
      const float cos = cells.x[i] * inverse, sin = cells.y[i] * inverse, out = squashed(metres, radius);
      const float miss = length_of(cells.x[i] + cells.to_x[i], cells.y[i] + cells.to_y[i]),
                  deep = squashed(below, radius);
      const float exposed = 1 - squashed(greater(cells.depth[i], 0.f)), core = (1 - out) * (1 - out) * (1 - out);
      const float fine_cells = cells.share[i] * cells.fine_cells[i];
      int mean = 0;
      const auto add = [&](auto... terms) { ((lanes[mean++][i] += fine_cells * terms), ...); };
      // The first six are three vectors, of which only the lengths count.
      add(cos, sin, cos * cos - sin * sin, 2 * cos * sin, cos * out, sin * out);
      add(cells.agreement[i], cells.no_tree[i], cells.chance[i], rough_log(cells.spread[i] * (1 / radius)));
      add(squashed(miss, radius), squashed(miss, cells.spread[i]), squashed(std::abs(cells.top[i] - below)));
      add(std::abs(rough_log(cells.radius[i] * (1 / radius))), out, deep, deep * out,
          squashed(below, cells.height[i] + 1));
      add(exposed, exposed * core, squashed(cells.depth[i] - below, 2), core * squashed(cells.shelter[i] - below));
      add(cells.scanned[i], rough_log(cells.fine_cells[i] / cells.coarse_cells[i]));
      lanes[kWeight][i] += cells.share[i] * cells.weight[i] * (1 - cells.no_tree[i]);
      lanes[kCells][i] += cells.share[i] * cells.coarse_cells[i];
      lanes[kFineCells][i] += fine_cells;
    }
  }
  for (std::size_t sum = 0; sum < kSums; ++sum) sums_[sum] = lane_sum(lanes[sum]);
}

CrownSums::CrownSums(const Candidate& of, Span<Vote> votes, Span<Member> members, const float* shares) {
  add_up(of, votes, members, shares);
}

float* CrownSums::write(float* row) const {
  const float cells = sums_[kCells], fine_cells = sums_[kFineCells], per_cell = 1 / (fine_cells + 1e-3f);
  for (const float value : {std::sqrt(weight()), squashed(weight() * weight()), rough_log(cells + 1),
                            rough_log(fine_cells + 1), squashed(cells, 2)})
    *row++ = value;
  for (std::size_t i = 0; i < 6; i += 2) *row++ = length_of(sums_[i], sums_[i + 1]) * per_cell;
  for (std::size_t i = 6; i < kMeans; ++i) *row++ = sums_[i] * per_cell;
  return row;
}

Buffer<OwnFeatures> describe_candidates(const VoteField& field, Span<Candidate> candidates, Workers& workers) {
  Buffer<OwnFeatures> features(candidates.size);
  PerWorker<std::vector<Member>> members(workers);
  const auto order = by_neighbourhood(candidates.size, [&](std::size_t i) { return candidates[i].anchor; }, workers);
  workers.ranges(candidates.size, 8, [&](std::size_t begin, std::size_t end, int worker) {
    for (const Index i : Span(order).part(begin, end))
      features[i] = describe(field, Spine(candidates[i], field.traces), members[worker]);
  });
  return features;
}

}  // namespace treex
