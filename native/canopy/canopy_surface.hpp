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
    // At an offset in metres from a place. Both must lie a pixel inside. A loop of these can be vectorised.
    Sample at(Point place, float x, float y) const {
      constexpr auto per_metre = float(kTicksPerMetre / kPixel);
      x = x * per_metre + (float(place.x - first_x * kPixel) / kPixel - 0.5f);
      y = y * per_metre + (float(place.y - first_y * kPixel) / kPixel - 0.5f);
      const int column = int(x), row = int(y);
      const float east = x - float(column), north = y - float(row);
      float rise = 0, scanned = 0;
      const auto add = [&](int pixel, float share) {
        const std::int32_t level = levels.data()[column * side + row + pixel];
        const float weight = level != kUnscanned ? share : 0;
        rise += weight * float((level != kUnscanned ? level : place.z) - place.z);
        scanned += weight;
      };
      add(0, (1 - east) * (1 - north));
      add(1, (1 - east) * north);
      add(side, east * (1 - north));
      add(side + 1, east * north);
      return {rise / (float(kTicksPerMetre) * (scanned + 1e-6f)), scanned};
    }
  };

  CanopySurface(Span<Point> points, Span<Index> strays, Workers& workers);
  void fill(Window& window) const;

 private:
  void smooth(bool gaps_only, Workers& workers);

  KeyIndex blocks_;
  Buffer<std::int32_t> levels_;
};

}  // namespace treex
