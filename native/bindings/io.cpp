#include "bindings/arrays.hpp"
#include "io/laz_layers.hpp"
#include "io/laz_points.hpp"

namespace treex {
namespace {

py::tuple as_tuple(CodedLayers layers) {
  return py::make_tuple(as_array<std::uint8_t>(std::move(layers.bytes)), as_array<Index>(std::move(layers.sizes)));
}

// For a kernel that codes a row of bytes for each point.
template <decltype(code_bytes) code>
py::tuple code_rows(const py::array_t<std::uint8_t>& rows, const Starts& starts, int threads) {
  require(rows.ndim() == 2 && (rows.strides(1) == 1 || rows.shape(1) < 2 || rows.size() == 0),
          "a point's bytes must lie side by side");
  const auto chunks = grouped(Span<std::uint8_t>(rows.data(), rows.shape(0)), starts).starts;
  const auto width = rows.shape(1), stride = rows.strides(0);
  return as_tuple(without_gil(threads, [&](Workers& w) { return code(rows.data(), width, stride, chunks, w); }));
}

}  // namespace

void bind_io(py::module_& module) {
  module.def("code_bytes", code_rows<code_bytes>);
  module.def("code_points", code_rows<code_points>);
  module.def("code_classes", [](const Array<std::uint8_t>& classes, const Array<bool>& is_only_return,
                                const Starts& starts, int threads) {
    const auto chunks = grouped(values(classes), starts);
    return as_tuple(without_gil(threads, [&](Workers& w) { return code_classes(chunks, values(is_only_return), w); }));
  });
}

}  // namespace treex
