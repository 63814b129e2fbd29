// The arithmetic coder of the LAZ format. The format is Martin Isenburg's ("LASzip: lossless compression of LiDAR
// data", 2013), its coder is Amir Said's, and rapidlasso GmbH defines both in the "LAZ Specification 1.4". Here is only
// what a reader has to repeat to decode a layer: the models, and how a symbol narrows the range. The format fixes every
// number, as a reader has to arrive at the same shares.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "base/simd.hpp"

namespace treex::laz {

// The share of the range that each symbol gets, by how often it has come. It is worked out again ever more rarely.
template <int kMostSymbols>
class SymbolModel {
 public:
  static constexpr int kShareBits = 15;

  explicit SymbolModel(int symbols = kMostSymbols) : symbols_(symbols), period_(symbols) {
    counts_.fill(1);
    revise();
    period_ = until_ = (symbols + 6) / 2;
  }

  std::uint32_t share_below(int symbol) const { return below_[symbol]; }
  bool is_last(int symbol) const { return symbol == symbols_ - 1; }

  void count(int symbol) {
    ++counts_[symbol];
    if (--until_ == 0) revise();
  }

 private:
  void revise() {
    total_ += period_;
    if (total_ > 1u << kShareBits) {
      total_ = 0;
      for (int symbol = 0; symbol < symbols_; ++symbol) total_ += counts_[symbol] = (counts_[symbol] + 1) / 2;
    }
    const std::uint32_t scale = 0x80000000u / total_;
    std::uint32_t sum = 0;
    for (int symbol = 0; symbol < symbols_; sum += counts_[symbol++]) below_[symbol] = scale * sum >> (31 - kShareBits);
    until_ = period_ = lesser<std::uint32_t>(5 * period_ / 4, 8 * (symbols_ + 6));
  }

  int symbols_;
  std::uint32_t total_ = 0, period_, until_ = 0;
  std::array<std::uint32_t, kMostSymbols> counts_;
  std::array<std::uint32_t, kMostSymbols + 1> below_{};
};

using ByteModel = SymbolModel<256>;

// A model for each context. Most contexts never come, so a model is made when it is first used.
template <int kSymbols>
class ContextModels {
 public:
  explicit ContextModels(int contexts) : models_(contexts) {}
  SymbolModel<kSymbols>& operator[](int context) {
    auto& model = models_[context];
    return model ? *model : model.emplace();
  }

 private:
  std::vector<std::optional<SymbolModel<kSymbols>>> models_;
};

class BitModel {
 public:
  static constexpr int kShareBits = 13;

  std::uint32_t share_of_zero() const { return share_; }

  void count(bool bit) {
    zeros_ += !bit;
    if (--until_ != 0) return;
    total_ += period_;
    if (total_ > 1u << kShareBits) {
      total_ = (total_ + 1) / 2;
      zeros_ = (zeros_ + 1) / 2;
      total_ += zeros_ == total_;
    }
    share_ = zeros_ * (0x80000000u / total_) >> (31 - kShareBits);
    until_ = period_ = lesser<std::uint32_t>(5 * period_ / 4, 64);
  }

 private:
  std::uint32_t zeros_ = 1, total_ = 2, share_ = 1 << (kShareBits - 1), period_ = 4, until_ = 4;
};

// Narrows a range by each symbol's share of it, and writes the leading bytes of its low end as they come free.
class RangeCoder {
 public:
  static constexpr std::size_t kSpareBytes = 8;  // It may touch so many after those that it has filled.

  // A carry may look at the byte before `out`.
  explicit RangeCoder(std::uint8_t* out) : out_(out) {}

  // It takes at most two bytes.
  template <int kMostSymbols>
  void put(SymbolModel<kMostSymbols>& model, int symbol) {
    const std::uint32_t unit = range_ >> model.kShareBits, skipped = model.share_below(symbol) * unit;
    const std::uint32_t end = model.is_last(symbol) ? range_ : model.share_below(symbol + 1) * unit;
    model.count(symbol);
    narrow(skipped, end - skipped);
  }

  void put(BitModel& model, bool bit) {
    const std::uint32_t of_zero = model.share_of_zero() * (range_ >> model.kShareBits);
    model.count(bit);
    narrow(bit ? of_zero : 0, bit ? range_ - of_zero : of_zero);
  }

  // Puts a number of 0 to 32 bits, with equal shares for all its values.
  void put_bits(int bits, std::uint32_t value) {
    if (bits > 19) {
      narrow((value & 0xFFFF) * (range_ >> 16), range_ >> 16);
      value >>= 16;
      bits -= 16;
    }
    narrow(value * (range_ >> bits), range_ >> bits);
  }

  // A reader is always four bytes ahead, and any number within the range will do for them. Returns the end.
  std::uint8_t* finish() {
    write_low_end();
    return out_ + 4;
  }

 private:
  void write_low_end() {
    std::uint8_t* const out = out_;
    const std::uint32_t low = low_;
    for (int byte = 0; byte < 4; ++byte) out[byte] = std::uint8_t(low >> (24 - 8 * byte));
  }

  void narrow(std::uint32_t skipped, std::uint32_t range) {
    low_ += skipped;
    const bool carries = low_ < skipped;
    out_[-1] += carries;
    if (carries & (out_[-1] == 0))
      for (std::uint8_t* digit = out_ - 2; ++*digit == 0;) --digit;
    write_low_end();
    const int free_bits = (32 - bit_width(range | 1)) & 24;  // Whole bytes.
    out_ += free_bits / 8;
    low_ <<= free_bits;
    range_ = range << free_bits;
  }

  std::uint8_t* out_;
  std::uint32_t low_ = 0, range_ = 0xFFFFFFFF;
};

// Codes by how much a number of 16 or 32 bits misses its prediction: first how many bits that takes, and then those.
template <int kBits>
class MissCoder {
 public:
  explicit MissCoder(int contexts) : widths_(contexts) {
    leading_.reserve(kBits);
    for (int width = 1; width <= kBits; ++width) leading_.emplace_back(1 << lesser(width, kModelledBits));
  }

  // It takes at most eight bytes. Returns the miss's width in bits.
  int put(RangeCoder& coder, std::uint32_t predicted, std::uint32_t value, int context) {
    const std::int64_t miss = kBits == 16 ? std::int16_t(value - predicted) : std::int32_t(value - predicted);
    const int width = bit_width(std::uint64_t(miss > 0 ? miss - 1 : -miss));
    coder.put(widths_[context], width);
    if (width == 0) {
      coder.put(zero_or_one_, miss == 1);
    } else if (width < 32) {
      const auto rank = std::uint32_t(miss - 1 + (std::int64_t(miss < 0) << width));  // Among the misses of its width.
      const int plain_bits = greater(width - kModelledBits, 0);
      coder.put(leading_[width - 1], int(rank >> plain_bits));
      coder.put_bits(plain_bits, rank & ((1u << plain_bits) - 1));
    }
    return width;
  }

 private:
  static constexpr int kModelledBits = 8;

  std::vector<SymbolModel<kBits + 1>> widths_;  // By context.
  std::vector<ByteModel> leading_;              // By width.
  BitModel zero_or_one_;
};

}  // namespace treex::laz
