#include "base/grouping.hpp"
#include "base/selection.hpp"
#include "bindings/arrays.hpp"

namespace treex {

void bind_base(py::module_& module) {
  module.attr("TICKS_PER_METRE") = kTicksPerMetre;
  module.attr("MAX_TICKS") = kMaxTicks;
  module.attr("NO_ROW") = kNoIndex;
  module.def("shareable_seconds", &Workers::shareable_seconds);
  module.def("take_points", [](const Ticks& points, const Array<Index>& rows, int threads) {
    return computed<std::int32_t>(threads, [&](Workers& w) { return taken(rows_as<Point>(points), values(rows), w); });
  });
  module.def("take_words", [](const Array<Label>& words, const Array<Index>& rows, int threads) {
    return computed<Label>(threads, [&](Workers& w) { return taken(values(words), values(rows), w); });
  });
  module.def("between", [](const Array<float>& array, float low, float high, int threads) {
    return computed<bool>(threads, [&](Workers& w) { return between(values(array), low, high, w); });
  });
  module.def("group_labels", [](const Array<Label>& array, int threads) {
    auto groups = without_gil(threads, [labels = values(array)](Workers& w) {
      return group_rows(labels.size, [&](std::size_t row) { return std::uint64_t{labels[row]}; }, w);
    });
    return py::make_tuple(as_array<Label>(std::vector<Label>(groups.keys.begin(), groups.keys.end())),
                          as_array<Index>(std::move(groups.rows)), as_array<std::int64_t>(std::move(groups.starts)));
  });
}

}  // namespace treex
