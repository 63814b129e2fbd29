// Takes fields out of packed records, or puts them in, in one pass. NumPy would fetch all the records again for each.
#pragma once

#include <cstring>

#include "base/workers.hpp"

namespace treex {

struct Field {
  std::size_t offset, size;  // Bytes, in a record.
  std::uint8_t* column;      // With room for all records.
};

// Calls copy(field, begin, end, size) for each field and each run of records. The usual sizes are constants.
template <class Copy>
void copy_fields(std::size_t count, std::size_t width, Span<Field> fields, Workers& workers, Copy copy) {
  for (const Field& field : fields)
    require(field.offset <= width && field.size <= width - field.offset, "a field lies outside the record");
  workers.ranges(count, 2048, [&](std::size_t begin, std::size_t end, int) {
    for (const Field& field : fields) {
      switch (field.size) {
        case 1:
          copy(field, begin, end, std::integral_constant<std::size_t, 1>());
          break;
        case 2:
          copy(field, begin, end, std::integral_constant<std::size_t, 2>());
          break;
        case 4:
          copy(field, begin, end, std::integral_constant<std::size_t, 4>());
          break;
        default:
          copy(field, begin, end, field.size);
      }
    }
  });
}

inline void split_fields(const std::uint8_t* records, std::size_t count, std::size_t width, Span<Field> fields,
                         Workers& workers) {
  copy_fields(count, width, fields, workers, [=](Field field, std::size_t begin, std::size_t end, auto size) {
    const std::uint8_t* from = records + field.offset;
    for (std::size_t row = begin, step = width; row < end; ++row)
      std::memcpy(field.column + row * size, from + row * step, size);
  });
}

// The reverse. Where fields overlap, the later one wins.
inline void join_fields(std::uint8_t* records, std::size_t count, std::size_t width, Span<Field> fields,
                        Workers& workers) {
  copy_fields(count, width, fields, workers, [=](Field field, std::size_t begin, std::size_t end, auto size) {
    std::uint8_t* to = records + field.offset;
    for (std::size_t row = begin, step = width; row < end; ++row)
      std::memcpy(to + row * step, field.column + row * size, size);
  });
}

}  // namespace treex
