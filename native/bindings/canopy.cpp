#include "bindings/votes.hpp"
#include "canopy/axis.hpp"
#include "canopy/layer.hpp"
#include "canopy/surroundings.hpp"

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
             const std::size_t width = self.width();
             Buffer<float> terms(heights.size() * width);
             Buffer<Frame> frames(heights.size());
             const auto keep = [&](Span<Index> rows, const float* own_terms, const Frame* own_frames, const Outlook*) {
               for (std::size_t i = 0; i < rows.size; ++i) {
                 std::copy_n(own_terms + i * width, width, &terms[rows[i] * width]);
                 frames[rows[i]] = own_frames[i];
               }
             };
             without_gil(threads, [&](Workers& w) { self.describe(points_of(places, w), values(heights), keep, w); });
             return py::make_tuple(as_array<float>(std::move(terms)).attr("reshape")(-1, width),
                                   as_array<float>(std::move(frames)));
           })
      .def("predict", [](const Surroundings& self, const Ticks& places, const Array<double>& heights,
                         const Array<Index>& fine_cells, const Layers& layers, int threads) {
        return computed<std::uint32_t>(threads, [&](Workers& w) {
          return predict_votes(self, points_of(places, w), values(heights), values(fine_cells), network_of(layers), w);
        });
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
