// What all bindings share. Each entry point checks its arrays, then works without the GIL.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "base/workers.hpp"

namespace treex {

namespace py = pybind11;

// A single field of a packed record counts as contiguous, yet may be misaligned.
template <class T>
using Array = py::array_t<T, py::array::c_style | int{py::detail::npy_api::NPY_ARRAY_ALIGNED_}>;
using Ticks = Array<std::int32_t>;
using Starts = Array<std::int64_t>;
using Layers = std::vector<std::pair<Array<float>, Array<float>>>;  // A network's weights and biases.

// Reads an array of T as items that are each a row of it.
template <class Item, class T>
Span<Item> rows_as(const Array<T>& array) {
  constexpr auto width = py::ssize_t(sizeof(Item) / sizeof(T));
  require(array.ndim() == 2 && array.shape(1) == width, "an array has the wrong number of columns");
  require(array.shape(0) < kNoIndex, "more than 4.29 billion points; use `pdal-treex tile`");
  return {reinterpret_cast<const Item*>(array.data()), std::size_t(array.shape(0))};
}

template <class T>
Span<T> values(const Array<T>& array) {
  return {array.data(), std::size_t(array.size())};
}

template <class T>
Span<T> values(const std::optional<Array<T>>& array) {
  return array ? values(*array) : Span<T>{};
}

template <class T>
Groups<T> grouped(Span<T> items, const Starts& array) {
  const auto starts = values(array);
  require(starts.size > 0 && starts[0] >= 0 && std::is_sorted(starts.begin(), starts.end()) &&
              std::size_t(starts[starts.size - 1]) <= items.size,
          "the starts of the groups must ascend within the items");
  return {items, starts};
}

inline Span<Point> points_of(const Ticks& array, Workers& workers) {
  const auto points = rows_as<Point>(array);
  workers.ranges(3 * points.size, 4 * kPointGrain, [ticks = array.data()](std::size_t begin, std::size_t end, int) {
    std::uint32_t outside = 0;
    for (std::size_t i = begin; i < end; ++i) outside |= std::uint32_t(ticks[i]) + kMaxTicks > 2u * kMaxTicks;
    require(!outside, "a point lies more than 100 km from the origin");
  });
  return points;
}

// Hands a vector to NumPy without a copy. An item of several T becomes a row.
template <class T, class Vector>
py::array as_array(Vector items) {
  constexpr auto width = py::ssize_t(sizeof(typename Vector::value_type) / sizeof(T));
  auto* owned = new Vector(std::move(items));
  const py::capsule owner(owned, [](void* vector) { delete static_cast<Vector*>(vector); });
  std::vector<py::ssize_t> shape{py::ssize_t(owned->size())};
  if (width > 1) shape.push_back(width);
  return py::array_t<T>(shape, reinterpret_cast<const T*>(owned->data()), owner);
}

// Keys of cells in plan, as `cell_keys` makes them in Python.
inline py::array as_cell_keys(std::vector<std::uint64_t> keys) {
  for (std::uint64_t& key : keys) key -= cell_key(0, 0);
  return as_array<std::int64_t>(std::move(keys));
}

template <class Work>
auto without_gil(int threads, Work work) {
  const py::gil_scoped_release released;
  Workers workers(threads, [] {
    const py::gil_scoped_acquire acquired;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
  return work(workers);
}

template <class T, class Work>
py::array computed(int threads, Work work) {
  return as_array<T>(without_gil(threads, work));
}

template <class T>
T setting(const py::object& settings, const char* name) {
  return settings.attr(name).cast<T>();
}

}  // namespace treex
