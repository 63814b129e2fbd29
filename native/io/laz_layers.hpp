// Layers of a LAZ 1.4 chunk, which codes each field of its points apart from the others. They are those of points that
// share a scanner channel.
#pragma once

#include "base/workers.hpp"

namespace treex {

using CodedLayer = std::vector<std::uint8_t>;

struct CodedLayers {
  static CodedLayers of(const std::vector<CodedLayer>& layers);

  Buffer<std::uint8_t> bytes;  // Chunk by chunk, and in each one layer by layer.
  std::vector<Index> sizes;    // In the same order. A layer whose value never changes is empty.
};

// A layer for each of `width` extra bytes, which lie `stride` apart from point to point. `starts` are the chunks'.
CodedLayers code_bytes(const std::uint8_t* first, std::size_t width, std::ptrdiff_t stride, Span<std::int64_t> starts,
                       Workers& workers);

// `is_only_return` says for each point whether it is its pulse's first return, and its last.
CodedLayers code_classes(Groups<std::uint8_t> classes, Span<bool> is_only_return, Workers& workers);

}  // namespace treex
