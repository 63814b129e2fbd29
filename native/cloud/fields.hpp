// Takes fields out of packed records in one pass. NumPy would fetch all the records again for each.
#pragma once

#include <cstring>

#include "base/workers.hpp"

namespace treex {

struct Field {
  std::size_t offset, size;  // Bytes, in a record.
  std::uint8_t* column;      // With room for all records.
};

inline void split_fields(const std::uint8_t* records, std::size_t count, std::size_t width, Span<Field> fields,
                         Workers& workers) {
  for (const Field& field : fields)
    require(field.offset <= width && field.size <= width - field.offset, "a field lies outside the record");
  workers.ranges(count, 2048, [&](std::size_t begin, std::size_t end, int) {
    for (const Field& field : fields) {
      const auto copy = [=, from = records + field.offset, to = field.column](auto size) {
        for (std::size_t row = begin; row < end; ++row) std::memcpy(to + row * size, from + row * width, size);
      };
      switch (field.size) {
        case 1:
          copy(std::integral_constant<std::size_t, 1>());
          break;
        case 2:
          copy(std::integral_constant<std::size_t, 2>());
          break;
        case 4:
          copy(std::integral_constant<std::size_t, 4>());
          break;
        default:
          copy(field.size);
      }
    }
  });
}

}  // namespace treex
