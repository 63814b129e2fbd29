#include "bindings/votes.hpp"
#include "stems/auto/proposals.hpp"
#include "stems/auto/selection.hpp"

namespace treex {
namespace {

using Candidates = Array<std::uint32_t>;

constexpr std::size_t kCompetitionWidth = std::tuple_size_v<Competition>;

// Keeps alive the arrays that the field points into.
struct HeldField {
  Votes votes;
  Array<double> tubes;
  Starts starts;
  VoteField field;
};

Span<Candidate> candidates_of(const Candidates& array) {
  const auto candidates = rows_as<Candidate>(array);
  for (const Candidate& own : candidates)
    for (const float value : {own.x, own.y, own.lean_x, own.lean_y, own.top, own.ground, own.radius, 1 / own.radius})
      require(std::abs(value) < 1e4f && own.radius > 0 && own.zoom > 0.5f && own.zoom < 32,
              "a candidate is out of range");
  return candidates;
}

// For each candidate its logit, its competition and whether it is chosen. Then each cell's owner.
py::tuple selection(const HeldField& self, const Candidates& candidates, const Array<float>& own, const Layers& layers,
                    const std::array<float, 4>& learned, const Array<float>& least_logits, int threads) {
  const Margins margins{learned[0], learned[1], learned[2], learned[3]};
  const auto ranked = candidates_of(candidates);
  require(own.ndim() == 2 && std::size_t(own.shape(0)) == ranked.size, "each candidate needs features");
  const std::size_t width = own.shape(1);
  const std::vector<Layer> network = network_of(layers);
  require(outputs_of(network, width + kCompetitionWidth) == 1, "the network must give one logit");
  const auto judge = [&](std::size_t number, const Competition& competition) {
    Buffer<float> row(width + kCompetitionWidth);
    std::copy(competition.begin(), competition.end(), std::copy_n(own.data() + number * width, width, row.begin()));
    return apply_network(network, row.data(), 1)[0];
  };
  Verdicts result = without_gil(
      threads, [&](Workers& w) { return select_trees(self.field, ranked, values(least_logits), judge, margins, w); });
  return py::make_tuple(as_array<float>(std::move(result.logits)),
                        as_array<float>(std::move(result.competition_features)),
                        as_array<bool>(std::move(result.chosen)), as_array<Label>(std::move(result.owners)));
}

// For training: each candidate's cells, how much they agree with it, and where each one's start.
py::tuple agreeing_cells(const HeldField& self, const Candidates& candidates) {
  std::vector<Index> rows;
  std::vector<float> agreements;
  std::vector<std::int64_t> starts{0};
  std::vector<Member> members;
  for (const Candidate& candidate : candidates_of(candidates)) {
    self.field.agreeing(Spine(candidate, self.field.traces), members);
    for (const Member& member : members) {
      rows.push_back(member.row);
      agreements.push_back(member.fit.agreement);
    }
    starts.push_back(std::int64_t(rows.size()));
  }
  return py::make_tuple(as_array<Index>(std::move(rows)), as_array<float>(std::move(agreements)),
                        as_array<std::int64_t>(std::move(starts)));
}

}  // namespace

void bind_candidates(py::module_& module) {
  module.attr("COMPETITION_WIDTH") = kCompetitionWidth;
  py::class_<HeldField>(module, "VoteField")
      .def(py::init([](const Votes& votes, const Array<double>& tubes, const Starts& starts, int threads) {
        return HeldField{votes, tubes, starts, without_gil(threads, [&](Workers& w) {
                           return VoteField(votes_of(votes, w), grouped(rows_as<TracedTube>(tubes), starts), 1, w);
                         })};
      }))
      .def("candidates",
           [](const HeldField& self, int threads) {
             return computed<std::uint32_t>(threads, [&](Workers& w) { return propose_trees(self.field, w); });
           })
      .def("describe",
           [](const HeldField& self, const Candidates& candidates, int threads) {
             return computed<float>(
                 threads, [&](Workers& w) { return describe_candidates(self.field, candidates_of(candidates), w); });
           })
      .def("select", selection)
      .def("agreeing_cells", agreeing_cells);
}

}  // namespace treex
