// A repeatable stream of draws that is the same with every standard library.
#pragma once

#include <cstddef>
#include <cstdint>

namespace treex {

class Draws {
 public:
  std::size_t below(std::size_t limit) {
    state_ = state_ * 6364136223846793005u + 1442695040888963407u;
    return static_cast<std::size_t>((state_ >> 32) * limit >> 32);
  }

 private:
  std::uint64_t state_ = 0x853C49E6748FEA9Bu;
};

}  // namespace treex
