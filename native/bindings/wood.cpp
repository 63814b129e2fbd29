#include "wood/wood.hpp"

#include "bindings/arrays.hpp"

namespace treex {
namespace {

Perceptron perceptron_of(const Layers& layers) {
  Perceptron network;
  for (const auto& [weights, biases] : layers) network.push_back({values(weights), values(biases)});
  return network;
}

}  // namespace

void bind_wood(py::module_& module) {
  module.def("label_wood", [](const Ticks& points, const Array<float>& heights, const Array<Index>& rows,
                              const Starts& starts, const Layers& first, const Layers& second, int threads) {
    return computed<std::uint8_t>(threads, [&](Workers& w) {
      return label_wood(points_of(points, w), values(heights), grouped(values(rows), starts), perceptron_of(first),
                        perceptron_of(second), w);
    });
  });
  module.def("wood_examples", [](const Ticks& points, const Array<float>& heights, const Layers& first, int threads) {
    auto examples = without_gil(threads, [&](Workers& w) {
      return wood_examples(points_of(points, w), values(heights), perceptron_of(first));
    });
    const auto voxels = *std::max_element(examples.voxel_of.begin(), examples.voxel_of.end()) + 1;
    return py::make_tuple(as_array<float>(std::move(examples.rows)).attr("reshape")(voxels, -1),
                          as_array<Index>(std::move(examples.voxel_of)));
  });
}

}  // namespace treex
