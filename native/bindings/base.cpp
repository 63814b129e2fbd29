#include "base/ordering.hpp"
#include "base/selection.hpp"
#include "bindings/arrays.hpp"

namespace treex {
namespace {

template <class T>
py::array means_of(const Array<T>& array, const Array<Index>& members, const Starts& starts, int threads) {
  return computed<double>(threads,
                          [&](Workers& w) { return member_means(values(array), grouped(values(members), starts), w); });
}

}  // namespace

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
  module.def("rows_between", [](const Array<float>& array, float low, float high,
                                const std::optional<Array<Label>>& labels, int threads) {
    return computed<Index>(threads,
                           [&](Workers& w) { return rows_between(values(array), low, high, values(labels), w); });
  });
  module.def("keep_labels", [](const Array<Label>& labels, const Array<Label>& ids, int threads) {
    return computed<Label>(threads, [&](Workers& w) { return keep_labels(values(labels), values(ids), w); });
  });
  module.def("count_labels", [](const Array<Label>& labels, int threads) {
    return computed<std::int64_t>(threads, [&](Workers& w) { return count_labels(values(labels), w); });
  });
  module.def("renumber", [](py::array labels, const Array<Label>& numbering, int threads) {
    require(Array<Label>::check_(labels), "labels must be a plain array of uint32");
    auto* first = static_cast<Label*>(labels.mutable_data());
    const std::size_t count = labels.size();
    without_gil(threads, [&](Workers& w) { renumber(first, count, values(numbering), w); });
  });
  module.def("take_bytes", [](const Array<std::uint8_t>& bytes, const Array<Index>& rows, int threads) {
    return computed<std::uint8_t>(threads, [&](Workers& w) { return taken(values(bytes), values(rows), w); });
  });
  module.def("count_nans", [](const Array<float>& array, int threads) {
    return without_gil(threads, [&](Workers& w) { return count_nans(values(array), w); });
  });
  module.def("trim_heap", &trim_heap);
  module.def("labelled_rows", [](const Array<Label>& labels, int threads) {
    return computed<Index>(threads, [&](Workers& w) { return labelled_rows(values(labels), w); });
  });
  module.def("member_means", &means_of<float>);
  module.def("member_means", &means_of<double>);
  module.def("order_rows", [](const Array<std::int64_t>& keys, const std::optional<Array<double>>& then, int threads) {
    auto groups = without_gil(threads, [&](Workers& w) { return order_rows(values(keys), values(then), w); });
    return py::make_tuple(as_array<std::int64_t>(std::move(groups.keys)), as_array<Index>(std::move(groups.rows)),
                          as_array<std::int64_t>(std::move(groups.starts)));
  });
  module.def("group_squares", [](const Ticks& points, double side, int threads) {
    auto groups =
        without_gil(threads, [&](Workers& w) { return group_squares(points_of(points, w), to_ticks(side), w); });
    return py::make_tuple(as_cell_keys(std::move(groups.keys)), as_array<Index>(std::move(groups.rows)),
                          as_array<std::int64_t>(std::move(groups.starts)));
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
