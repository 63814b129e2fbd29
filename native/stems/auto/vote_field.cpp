#include "stems/auto/vote_field.hpp"

namespace treex {
namespace {

// A candidate hears the cells within so many of its crown's radii, and so many metres more.
constexpr float kReachInRadii = 1.7f, kReachBeyond = 1.5f, kMostReach = 16;

std::int32_t column_of(double metres) { return std::int32_t(std::floor(metres / kReachBeyond)); }

}  // namespace

VoteField::VoteField(Span<Vote> all_votes, Groups<TracedTube> all_traces, Workers& workers)
    : votes(all_votes), traces(all_traces) {
  check_traces(traces);
  const auto key_of = [&](std::size_t row) {
    const Plan place = plan_of(votes[row].place);
    return cell_key(column_of(place.x), column_of(place.y));
  };
  columns_ = group_rows(votes.size, key_of, workers);
  for (const std::uint64_t key : columns_.keys) column_numbers_.add(key);
}

void VoteField::members_of(const Spine& spine, std::vector<Member>& found) const {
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
  for (auto x = first_x; x <= last_x; ++x)
    for (auto y = first_y; y <= last_y; ++y) {
      const Index column = column_numbers_.find(cell_key(x, y));
      if (column == kNoIndex) continue;
      for (auto i = columns_.starts[column]; i < columns_.starts[column + 1]; ++i) {
        const Vote& vote = votes[columns_.rows[i]];
        const float rise = spine.rise_to(vote.place);
        const auto [centre, radius] = spine.at(rise);
        const Plan out = plan_of(vote.place) - centre;
        const float far = greater(float(out.length() - radius), 0.f) / reach, cube = far * far * far;
        if (far >= 1) continue;
        Member member{columns_.rows[i], float(out.x), float(out.y), rise, far, 1 - cube * cube, {}};
        member.fit = vote.fit(-member.x, -member.y, spine.of.top - rise);
        member.fit.agreement *= member.fade;
        found.push_back(member);
      }
    }
}

}  // namespace treex
