// The LAZ layers of the standard fields of point formats 6, 7 and 8, for points that share a scanner channel.
#pragma once

#include "io/laz_layers.hpp"

namespace treex {

// Codes the first `width` bytes of each point, which lie `stride` apart. That is 30, 36 with colours, or 38 with near
// infrared too, and gives 9, 10 or 11 layers. `starts` are the chunks'.
CodedLayers code_points(const std::uint8_t* first, std::size_t width, std::ptrdiff_t stride, Span<std::int64_t> starts,
                        Workers& workers);

}  // namespace treex
