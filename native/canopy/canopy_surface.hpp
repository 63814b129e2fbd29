// The canopy's upper surface, as a raster without pits that exists only where there are points.
#pragma once

#include "base/grouping.hpp"

namespace treex {

class CanopySurface {
 public:
  static constexpr std::int32_t kPixel = 4000;  // Ticks.
  static constexpr std::int32_t kUnscanned = std::numeric_limits<std::int32_t>::min();

  // A square of pixels, column by column.
  struct Window {
    std::int32_t first_x, first_y, side;
    Buffer<std::int32_t> levels;

    struct Sample {
      float rise, scanned;  // Metres above the place, and the share of the pixels that have a level.
    };
    // At an offset in metres from a place. Both must lie a pixel inside.
    Sample at(Point place, float x, float y) const;
  };

  CanopySurface(Span<Point> points, Workers& workers);
  void fill(Window& window) const;

 private:
  void smooth(bool gaps_only, Workers& workers);

  KeyIndex blocks_;
  Buffer<std::int32_t> levels_;
};

}  // namespace treex
