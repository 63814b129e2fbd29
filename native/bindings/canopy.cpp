#include "bindings/votes.hpp"
#include "canopy/axis.hpp"
#include "canopy/poll.hpp"

namespace treex {

void bind_canopy(py::module_& module) {
  py::class_<Surroundings>(module, "Surroundings")
      .def(py::init([](const Ticks& points, const Array<Index>& strays, int threads) {
        return without_gil(threads, [&](Workers& w) { return Surroundings(points_of(points, w), values(strays), w); });
      }))
      .def("add_scale",
           [](Surroundings& self, const Ticks& points, const Array<Index>& weights, const std::vector<double>& rings,
              const std::vector<double>& levels, double column, int threads) {
             self.add_scale(without_gil(threads, [&](Workers& w) {
               return Scale(points_of(points, w), values(weights), rings, levels, column, w);
             }));
           })
      .def("describe",
           [](const Surroundings& self, const Ticks& places, const Array<double>& heights, int threads) {
             Descriptions all = without_gil(
                 threads, [&](Workers& w) { return describe_places(self, points_of(places, w), values(heights), w); });
             return py::make_tuple(as_array<float>(std::move(all.terms)).attr("reshape")(-1, self.width()),
                                   as_array<float>(std::move(all.frames)));
           })
      .def("poll", [](const Surroundings& self, const Ticks& places, const Array<double>& heights,
                      const Array<Index>& fine_cells, const Layers& layers, int threads) {
        Poll poll = without_gil(threads, [&](Workers& w) {
          return poll_cells(self, {points_of(places, w), values(heights), values(fine_cells)}, network_of(layers), w);
        });
        return py::make_tuple(as_array<std::uint32_t>(std::move(poll.votes)), as_array<Index>(std::move(poll.voters)),
                              as_array<Label>(std::move(poll.vote_of_cell)));
      });
  module.def("apply_layer", [](const Array<float>& inputs, const Array<float>& weights, const Array<float>& biases,
                               bool rectify, int threads) {
    const auto result = computed<float>(threads, [&](Workers& w) {
      return apply_layer(values(inputs), Layer(values(weights), values(biases), rectify), w);
    });
    return result.attr("reshape")(-1, biases.size());
  });
  module.def("fit_to_axes", [](const Votes& votes, const Array<Index>& rows, const Starts& starts, int threads) {
    return computed<float>(
        threads, [&](Workers& w) { return fit_to_axes(votes_of(votes, w), grouped(values(rows), starts), w); });
  });
}

}  // namespace treex
