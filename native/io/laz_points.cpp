// Each layer predicts a field from the points before it, as the "LAZ Specification 1.4" says for version 3 of its
// items. A chunk's first point is stored plainly, so each layer starts at the second.
#include "io/laz_points.hpp"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <utility>

#include "io/laz_coder.hpp"

namespace treex {
namespace {

using namespace laz;

constexpr std::size_t kPlainWidth = 30, kColouredWidth = 36, kInfraredWidth = 38;
constexpr std::size_t kMostBytes = 24;  // That a point adds to one layer.

// A raw point.
struct Record {
  const std::uint8_t* bytes;

  template <class Field>
  Field at(int offset) const {
    Field field;
    std::memcpy(&field, bytes + offset, sizeof field);
    return field;
  }

  std::uint32_t x() const { return at<std::uint32_t>(0); }
  std::uint32_t y() const { return at<std::uint32_t>(4); }
  std::uint32_t z() const { return at<std::uint32_t>(8); }
  std::uint16_t intensity() const { return at<std::uint16_t>(12); }
  int return_number() const { return bytes[14] & 15; }
  int returns() const { return bytes[14] >> 4; }
  int flags() const { return (bytes[15] & 15) | (bytes[15] >> 6 << 4); }  // Without the scanner's channel.
  int classification() const { return bytes[16]; }
  int user_data() const { return bytes[17]; }
  std::uint16_t scan_angle() const { return at<std::uint16_t>(18); }
  std::uint16_t source() const { return at<std::uint16_t>(20); }
  std::uint64_t time() const { return at<std::uint64_t>(22); }  // The bits of the double.
  // Band 0 to 3 is red, green, blue or near infrared. Half 0 is the low byte.
  int band(int band, int half) const { return bytes[kPlainWidth + 2 * band + half]; }

  bool is_first_return() const { return return_number() == 1; }
  bool is_last_return() const { return return_number() >= returns(); }
  bool is_grey() const { return at<std::uint32_t>(kPlainWidth) == at<std::uint32_t>(kPlainWidth + 2); }
};

struct Chunk {
  const std::uint8_t* first;
  std::ptrdiff_t stride;
  std::int64_t count;

  Record operator[](std::int64_t row) const { return {first + row * stride}; }

  template <class Field>
  bool varies(Field field) const {
    for (std::int64_t row = 1; row < count; ++row)
      if (field((*this)[row]) != field((*this)[0])) return true;
    return false;
  }
};

// About the median of the last five values. A new one pushes out the greatest or the least.
class RunningMedian {
 public:
  std::int32_t value() const { return sorted_[2]; }

  void add(std::int32_t added) {
    const int first_kept = !drops_greatest_;
    const std::int32_t a = sorted_[first_kept], b = sorted_[first_kept + 1];
    const std::int32_t c = sorted_[first_kept + 2], d = sorted_[first_kept + 3];
    drops_greatest_ = added < std::int64_t(value()) + first_kept;
    sorted_ = {lesser(a, added), greater(a, lesser(b, added)), greater(b, lesser(c, added)),
               greater(c, lesser(d, added)), greater(d, added)};
  }

 private:
  std::array<std::int32_t, 5> sorted_{};
  bool drops_greatest_ = true;
};

// Which returns share a prediction of their step in X and Y: a row for each number of returns, a digit for each return.
constexpr char kReturnGroups[16][17] = {"0123453445555555", "1013333333333333", "2124444444433333", "3345444444444444",
                                        "4344544444444444", "5344454444444444", "3344445444444444", "4344444544444444",
                                        "4344444454444444", "5344444445444444", "5344444444544444", "5334444444455444",
                                        "5334444444455544", "5334444444445554", "5334444444444555", "5334444444444455"};

// Says which fields differ from the last point's, and gives the point's returns.
class ChangeCoder {
 public:
  void put(RangeCoder& coder, Record last, Record point) {
    const bool has_new_time = point.time() != last.time(), has_other_count = point.returns() != last.returns();
    const int return_step = (point.return_number() - last.return_number()) & 15;
    const int kind_of_step = return_step == 15 ? 2 : return_step > 1 ? 3 : return_step;
    const int changes = (point.source() != last.source()) << 5 | has_new_time << 4 |
                        (point.scan_angle() != last.scan_angle()) << 3 | has_other_count << 2 | kind_of_step;
    coder.put(changes_[last.is_first_return() + 2 * last.is_last_return() + 4 * last_had_new_time_], changes);
    last_had_new_time_ = has_new_time;
    if (has_other_count) coder.put(counts_[last.returns()], point.returns());
    if (kind_of_step != 3) return;
    if (has_new_time)
      coder.put(numbers_[last.return_number()], point.return_number());
    else
      coder.put(steps_in_a_pulse_, return_step - 2);
  }

 private:
  ContextModels<128> changes_{8};
  ContextModels<16> counts_{16}, numbers_{16};
  SymbolModel<13> steps_in_a_pulse_;
  bool last_had_new_time_ = false;
};

// The first layer. It leaves in `widths` the mean width of each point's misses in X and Y, which Z is coded by.
RangeCoder code_returns_and_plan(Chunk chunk, std::uint8_t* widths, RangeCoder coder) {
  ChangeCoder changes;
  MissCoder<32> x_misses(2), y_misses(22);
  RunningMedian x_steps[12], y_steps[12];
  for (std::int64_t row = 1; row < chunk.count; ++row) {
    const Record last = chunk[row - 1], point = chunk[row];
    const int group = 2 * (kReturnGroups[point.returns()][point.return_number()] - '0') + (point.time() != last.time());
    const bool is_single = point.returns() == 1;
    const std::uint32_t x_step = point.x() - last.x(), y_step = point.y() - last.y();
    changes.put(coder, last, point);
    const int x_width = x_misses.put(coder, x_steps[group].value(), x_step, is_single);
    const int y_width = y_misses.put(coder, y_steps[group].value(), y_step, is_single + lesser(x_width & ~1, 20));
    x_steps[group].add(std::int32_t(x_step));
    y_steps[group].add(std::int32_t(y_step));
    widths[row] = std::uint8_t((x_width + y_width) / 2);
  }
  return coder;
}

RangeCoder code_z(Chunk chunk, const std::uint8_t* widths, RangeCoder coder) {
  MissCoder<32> misses(20);
  std::array<std::uint32_t, 8> last_z;  // By how many returns of its pulse follow a point.
  last_z.fill(chunk[0].z());
  for (std::int64_t row = 1; row < chunk.count; ++row) {
    const Record point = chunk[row];
    const int level = lesser(std::abs(point.returns() - point.return_number()), 7);
    const std::uint32_t predicted = std::exchange(last_z[level], point.z());
    misses.put(coder, predicted, last_z[level], (point.returns() == 1) + lesser(widths[row] & ~1, 18));
  }
  return coder;
}

// For a field that is one symbol. `context_of(last, point)` is under 64.
template <int kSymbols, class Field, class Context>
RangeCoder code_symbols(Chunk chunk, Field field, Context context_of, RangeCoder coder) {
  ContextModels<kSymbols> models(64);
  for (std::int64_t row = 1; row < chunk.count; ++row)
    coder.put(models[context_of(chunk[row - 1], chunk[row])], field(chunk[row]));
  return coder;
}

RangeCoder code_intensities(Chunk chunk, RangeCoder coder) {
  MissCoder<16> misses(4);
  std::array<std::uint16_t, 8> last_intensity;  // By the kind of return, and whether it starts a pulse.
  last_intensity.fill(chunk[0].intensity());
  for (std::int64_t row = 1; row < chunk.count; ++row) {
    const Record point = chunk[row];
    const int kind = 2 * point.is_first_return() + point.is_last_return();
    std::uint16_t& last = last_intensity[2 * kind + (point.time() != chunk[row - 1].time())];
    const std::uint16_t predicted = std::exchange(last, point.intensity());
    misses.put(coder, predicted, last, kind);
  }
  return coder;
}

// For a field of 16 bits whose changes the first layer has told.
template <class Field>
RangeCoder code_changes(Chunk chunk, Field field, bool depends_on_time, RangeCoder coder) {
  MissCoder<16> misses(2);
  for (std::int64_t row = 1; row < chunk.count; ++row) {
    const Record last = chunk[row - 1], point = chunk[row];
    if (field(point) != field(last))
      misses.put(coder, field(last), field(point), depends_on_time && point.time() != last.time());
  }
  return coder;
}

// Follows up to four interleaved sequences of times. A step in one is coded as a multiple of its usual step.
class TimeCoder {
 public:
  explicit TimeCoder(std::uint64_t first_time) { sequences_[0].time = first_time; }

  void put(RangeCoder& coder, std::uint64_t time) {
    int skipped = 0;
    while (skipped < 4 && !sequences_[(current_ + skipped) & 3].reaches(time)) ++skipped;
    if (skipped == 4) return start_sequence(coder, time);
    if (skipped > 0) {
      put_switch(coder, skipped);
      current_ = (current_ + skipped) & 3;
    }
    Sequence& sequence = sequences_[current_];
    put_step(coder, sequence, std::int32_t(time - sequence.time));
    sequence.time = time;
  }

 private:
  static constexpr int kMostMultiple = 500, kLeastMultiple = -10;

  struct Sequence {
    std::uint64_t time = 0;
    std::int32_t usual_step = 0;  // 0 until it has one.
    int odd_steps = 0;

    bool reaches(std::uint64_t next) const { return std::int64_t(next - time) == std::int32_t(next - time); }
  };

  // Says that the time is in the sequence so many further on. 0 stands for a new one.
  void put_switch(RangeCoder& coder, int skipped) {
    if (sequences_[current_].usual_step == 0)
      coder.put(without_step_, 1 + skipped);
    else
      coder.put(multiples_, kMostMultiple - kLeastMultiple + 1 + skipped);
  }

  void start_sequence(RangeCoder& coder, std::uint64_t time) {
    put_switch(coder, 0);
    misses_.put(coder, std::uint32_t(sequences_[current_].time >> 32), std::uint32_t(time >> 32), 8);
    coder.put_bits(32, std::uint32_t(time));
    current_ = newest_ = (newest_ + 1) & 3;
    sequences_[current_] = {time, 0, 0};
  }

  void put_step(RangeCoder& coder, Sequence& sequence, std::int32_t step) {
    if (sequence.usual_step == 0) {
      coder.put(without_step_, 0);
      misses_.put(coder, 0, step, 0);
      sequence.usual_step = step;
      sequence.odd_steps = 0;
      return;
    }
    const float ratio = std::clamp<float>(float(step) / float(sequence.usual_step), kLeastMultiple, kMostMultiple);
    const int multiple = int(ratio + (ratio < 0 ? -0.5f : 0.5f));
    coder.put(multiples_, multiple < 0 ? kMostMultiple - multiple : multiple);
    misses_.put(coder, std::uint32_t(multiple) * std::uint32_t(sequence.usual_step), step, context_of(multiple));
    if (multiple == 1) sequence.odd_steps = 0;
    const bool is_odd = multiple == 0 || multiple == kLeastMultiple || multiple == kMostMultiple;
    if (is_odd && ++sequence.odd_steps > 3) {
      sequence.usual_step = step;
      sequence.odd_steps = 0;
    }
  }

  static int context_of(int multiple) {
    if (multiple == 0) return 7;
    if (multiple < 0) return multiple == kLeastMultiple ? 6 : 5;
    return 1 + (multiple > 1) + (multiple >= 10) + (multiple == kMostMultiple);
  }

  std::array<Sequence, 4> sequences_;
  int current_ = 0, newest_ = 0;
  SymbolModel<kMostMultiple - kLeastMultiple + 5> multiples_;
  SymbolModel<5> without_step_;
  MissCoder<32> misses_{9};
};

RangeCoder code_times(Chunk chunk, RangeCoder coder) {
  TimeCoder times(chunk[0].time());
  for (std::int64_t row = 1; row < chunk.count; ++row)
    if (chunk[row].time() != chunk[row - 1].time()) times.put(coder, chunk[row].time());
  return coder;
}

// A bit for each byte of these bands that differs from the last point's.
int changed_bytes(Record last, Record point, int first_band, int bands) {
  int changes = 0;
  for (int byte = 0; byte < 2 * bands; ++byte)
    changes |= (point.band(first_band + byte / 2, byte % 2) != last.band(first_band + byte / 2, byte % 2)) << byte;
  return changes;
}

// Green is expected to change as red does, and blue as the mean of both. A grey point gives only its red.
RangeCoder code_colours(Chunk chunk, RangeCoder coder) {
  SymbolModel<128> change_model;
  std::vector<ByteModel> models(6);
  for (std::int64_t row = 1; row < chunk.count; ++row) {
    const Record last = chunk[row - 1], point = chunk[row];
    const int changes = changed_bytes(last, point, 0, 3);
    const auto step = [&](int band, int half) { return point.band(band, half) - last.band(band, half); };
    const auto put_if_changed = [&](int band, int half, int expected_step) {
      const int byte = 2 * band + half, predicted = std::clamp(last.band(band, half) + expected_step, 0, 255);
      if (changes >> byte & 1) coder.put(models[byte], std::uint8_t(point.band(band, half) - predicted));
    };
    coder.put(change_model, changes | !point.is_grey() << 6);
    for (int half : {0, 1}) put_if_changed(0, half, 0);
    if (point.is_grey()) continue;
    for (int half : {0, 1}) {
      put_if_changed(1, half, step(0, half));
      put_if_changed(2, half, (step(0, half) + step(1, half)) / 2);
    }
  }
  return coder;
}

RangeCoder code_infrared(Chunk chunk, RangeCoder coder) {
  SymbolModel<4> change_model;
  std::vector<ByteModel> models(2);
  for (std::int64_t row = 1; row < chunk.count; ++row) {
    const Record last = chunk[row - 1], point = chunk[row];
    const int changes = changed_bytes(last, point, 3, 1);
    coder.put(change_model, changes);
    for (int half : {0, 1})
      if (changes >> half & 1) coder.put(models[half], std::uint8_t(point.band(3, half) - last.band(3, half)));
  }
  return coder;
}

struct Scratch {
  Buffer<std::uint8_t> widths, coded;
};

// Fills the chunk's layers in their order. That of a field which never changes stays empty.
TREEX_SIMD void code_chunk(Chunk chunk, std::size_t width, Scratch& scratch, CodedLayer* layers) {
  scratch.widths.resize(chunk.count);
  scratch.coded.resize(1 + kMostBytes * chunk.count + RangeCoder::kSpareBytes);
  scratch.coded[0] = 0;
  std::uint8_t* const begin = &scratch.coded[1];
  const RangeCoder fresh(begin);
  const auto keep = [&](int layer, RangeCoder coder) { layers[layer].assign(begin, coder.finish()); };

  const auto classification = [](Record point) { return point.classification(); };
  const auto flags = [](Record point) { return point.flags(); };
  const auto scan_angle = [](Record point) { return point.scan_angle(); };
  const auto user_data = [](Record point) { return point.user_data(); };
  const auto source = [](Record point) { return point.source(); };
  const auto by_last_class = [](Record last, Record point) {
    return last.classification() % 32 * 2 + (point.is_first_return() && point.is_last_return());
  };
  const auto by_last_flags = [](Record last, Record) { return last.flags(); };
  const auto by_last_user_data = [](Record last, Record) { return last.user_data() / 4; };

  keep(0, code_returns_and_plan(chunk, scratch.widths.data(), fresh));
  keep(1, code_z(chunk, scratch.widths.data(), fresh));
  if (chunk.varies(classification)) keep(2, code_symbols<256>(chunk, classification, by_last_class, fresh));
  if (chunk.varies(flags)) keep(3, code_symbols<64>(chunk, flags, by_last_flags, fresh));
  if (chunk.varies([](Record point) { return point.intensity(); })) keep(4, code_intensities(chunk, fresh));
  if (chunk.varies(scan_angle)) keep(5, code_changes(chunk, scan_angle, true, fresh));
  if (chunk.varies(user_data)) keep(6, code_symbols<256>(chunk, user_data, by_last_user_data, fresh));
  if (chunk.varies(source)) keep(7, code_changes(chunk, source, false, fresh));
  if (chunk.varies([](Record point) { return point.time(); })) keep(8, code_times(chunk, fresh));
  if (width < kColouredWidth || chunk.count == 1) return;
  const auto colour = [](Record point) { return point.at<std::array<std::uint16_t, 3>>(kPlainWidth); };
  if (!chunk[0].is_grey() || chunk.varies(colour)) keep(9, code_colours(chunk, fresh));
  if (width < kInfraredWidth) return;
  const auto infrared = [](Record point) { return point.at<std::uint16_t>(kColouredWidth); };
  if (chunk.varies(infrared)) keep(10, code_infrared(chunk, fresh));
}

}  // namespace

CodedLayers code_points(const std::uint8_t* first, std::size_t width, std::ptrdiff_t stride, Span<std::int64_t> starts,
                        Workers& workers) {
  require(width == kPlainWidth || width == kColouredWidth || width == kInfraredWidth,
          "the points must be of format 6, 7 or 8");
  const std::size_t chunks = starts.size - 1;
  const std::size_t layers_per_chunk = 9 + (width >= kColouredWidth) + (width >= kInfraredWidth);
  std::vector<CodedLayer> layers(chunks * layers_per_chunk);
  PerWorker<Scratch> scratches(workers);
  workers.ranges(chunks, 1, [&](std::size_t number, std::size_t, int worker) {
    const Chunk chunk{first + starts[number] * stride, stride, starts[number + 1] - starts[number]};
    if (chunk.count > 0) code_chunk(chunk, width, scratches[worker], &layers[number * layers_per_chunk]);
  });
  return CodedLayers::of(layers);
}

}  // namespace treex
