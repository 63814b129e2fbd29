#include "bindings/arrays.hpp"
#include "cloud/air.hpp"
#include "cloud/fields.hpp"
#include "cloud/frame.hpp"
#include "cloud/swarms.hpp"

namespace treex {
namespace {

using Columns = std::array<py::object, 3>;  // Arrays of doubles, or `Scaled` ones.
using Cell = std::array<std::int32_t, 2>;

Coordinates coordinates(const Columns& columns, const std::optional<Array<bool>>& skip) {
  Coordinates xyz{{}, py::len(columns[0]), values(skip)};
  for (int axis = 0; axis < 3; ++axis) {
    const py::object& column = columns[axis];
    const bool is_scaled = py::hasattr(column, "steps");
    const py::object stored = is_scaled ? py::object(column.attr("steps")) : column;
    require(is_scaled ? py::isinstance<py::array_t<std::int32_t>>(stored) : py::isinstance<py::array_t<double>>(stored),
            "coordinates must be doubles, or scaled 32-bit integers");
    const py::array array = stored;
    require(array.ndim() == 1 && std::size_t(array.size()) == xyz.size, "x, y and z must be alike in length");
    xyz.columns[axis] = {static_cast<const char*>(array.data()), array.strides(0), {}};
    if (is_scaled) xyz.columns[axis].scaling = {setting<double>(column, "scale"), setting<double>(column, "offset")};
  }
  require(!skip || xyz.skip.size == xyz.size, "the mask needs one value per point");
  return xyz;
}

using OffsetsAndColumns = std::vector<std::pair<std::size_t, py::array>>;

std::vector<Field> fields_in(const Array<std::uint8_t>& records, const OffsetsAndColumns& columns) {
  require(records.ndim() == 2, "records must be rows of bytes");
  const py::ssize_t count = records.shape(0);
  std::vector<Field> fields;
  for (const auto& [offset, column] : columns) {
    require(column.ndim() > 0 && column.shape(0) == count && (column.flags() & py::array::c_style) &&
                column.dtype().kind() != 'O',
            "a column must be a plain array with a row for each record");
    fields.push_back({offset, count ? std::size_t(column.nbytes() / count) : 0,
                      static_cast<std::uint8_t*>(const_cast<void*>(column.data()))});
  }
  return fields;
}

}  // namespace

void bind_cloud(py::module_& module) {
  module.def("split_fields", [](const Array<std::uint8_t>& records, const OffsetsAndColumns& columns, int threads) {
    const auto fields = fields_in(records, columns);
    for (const auto& [offset, column] : columns) require(column.writeable(), "a column can't be written to");
    const std::size_t count = records.shape(0), width = records.shape(1);
    without_gil(threads, [&](Workers& w) { split_fields(records.data(), count, width, fields, w); });
  });
  module.def("join_fields", [](py::array_t<std::uint8_t> records, const OffsetsAndColumns& columns, int threads) {
    require(records.flags() & py::array::c_style, "records must be rows of bytes");
    const auto fields = fields_in(records, columns);
    std::uint8_t* bytes = records.mutable_data();
    const std::size_t count = records.shape(0), width = records.shape(1);
    without_gil(threads, [&](Workers& w) { join_fields(bytes, count, width, fields, w); });
  });
  module.attr("AIR_BLOCK") = air::kBlock;
  module.attr("CANOPY_CELL") = air::kCanopyCell;
  module.attr("SKY") = air::kSky;
  module.attr("WIDEST_SWARM") = air::kWidestSwarm;
  module.def("look_at_air", [](const Ticks& points, int threads) {
    auto found = without_gil(threads, [&](Workers& w) { return air::look_at_air(points_of(points, w), w); });
    return py::make_tuple(as_cell_keys(std::move(found.block_keys)), as_array<double>(std::move(found.blocks)),
                          as_cell_keys(std::move(found.hanging_squares)));
  });
  module.def("swarms_on_top", [](const Ticks& points, const Array<bool>& wanted, double gap, int threads) {
    const SwarmSizes sizes{air::kCanopyCell, gap, air::kWidestSwarm};
    return computed<bool>(threads,
                          [&](Workers& w) { return swarms_on_top(points_of(points, w), values(wanted), sizes, w); });
  });
  module.def("count_occupancy",
             [](const Columns& columns, const std::optional<Array<bool>>& skip, double side, int threads) {
               const auto xyz = coordinates(columns, skip);
               return computed<double>(threads, [&](Workers& w) { return count_occupancy(xyz, side, w); });
             });
  module.def("look_up_cells", [](const Columns& columns, const std::optional<Array<bool>>& skip, double side,
                                 const Ticks& cells, const Array<std::int32_t>& given, int threads) {
    const auto xyz = coordinates(columns, skip);
    return computed<std::int32_t>(
        threads, [&](Workers& w) { return look_up_cells(xyz, side, rows_as<Cell>(cells), values(given), w); });
  });
  module.def("quantise", [](const Columns& columns, const std::optional<Array<Index>>& chosen, Vector3 origin,
                            Vector3 metres_per_unit, int threads) {
    const auto xyz = coordinates(columns, {});
    const auto rows = values(chosen);
    require(std::all_of(rows.begin(), rows.end(), [&](Index row) { return row < xyz.size; }), "no such row");
    return computed<std::int32_t>(
        threads, [&](Workers& w) { return quantise(xyz, chosen ? &rows : nullptr, origin, metres_per_unit, w); });
  });
}

}  // namespace treex
