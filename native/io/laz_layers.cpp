#include "io/laz_layers.hpp"

#include "io/laz_coder.hpp"

namespace treex {
namespace {

using namespace laz;

// `code(values, first row, coder)` puts all of a chunk's values but the first, which is stored plainly, and
// returns the coder.
template <class Code>
CodedLayers code_layers(const std::uint8_t* first, std::size_t width, std::ptrdiff_t stride, Span<std::int64_t> starts,
                        Code code, Workers& workers) {
  std::vector<CodedLayer> layers((starts.size - 1) * width);
  PerWorker<std::array<Buffer<std::uint8_t>, 2>> scratches(workers);
  workers.ranges(layers.size(), 1, [&](std::size_t layer, std::size_t, int worker) {
    auto& [values, coded] = scratches[worker];
    const std::int64_t begin = starts[layer / width], count = starts[layer / width + 1] - begin;
    values.resize(count);
    const std::uint8_t* from = first + begin * stride + layer % width;
    std::uint8_t *into = values.data(), changes = 0;
    for (std::int64_t i = 0; i < count; ++i) changes |= (into[i] = from[i * stride]) ^ *from;
    if (!changes) return;
    coded.resize(1 + 2 * count + RangeCoder::kSpareBytes);
    coded[0] = 0;
    RangeCoder coder = code(Span<std::uint8_t>(values), begin, RangeCoder(&coded[1]));
    layers[layer].assign(&coded[1], coder.finish());
  });
  return CodedLayers::of(layers);
}

}  // namespace

CodedLayers CodedLayers::of(const std::vector<CodedLayer>& layers) {
  CodedLayers result;
  std::size_t total = 0;
  for (const auto& layer : layers) total += result.sizes.emplace_back(Index(layer.size()));
  result.bytes.resize(total);
  auto next = result.bytes.begin();
  for (const auto& layer : layers) next = std::copy(layer.begin(), layer.end(), next);
  return result;
}

CodedLayers code_bytes(const std::uint8_t* first, std::size_t width, std::ptrdiff_t stride, Span<std::int64_t> starts,
                       Workers& workers) {
  const auto differences = [](Span<std::uint8_t> values, std::int64_t, RangeCoder coder) {
    ByteModel model;
    for (std::size_t i = 1; i < values.size; ++i) coder.put(model, std::uint8_t(values[i] - values[i - 1]));
    return coder;
  };
  return code_layers(first, width, stride, starts, differences, workers);
}

CodedLayers code_classes(Groups<std::uint8_t> classes, Span<bool> is_only_return, Workers& workers) {
  require(is_only_return.size == classes.items.size, "each point needs a class and a kind of return");
  const auto by_the_last = [&](Span<std::uint8_t> values, std::int64_t first_row, RangeCoder coder) {
    ContextModels<256> models(64);
    for (std::size_t i = 1; i < values.size; ++i)
      coder.put(models[values[i - 1] % 32 * 2 + is_only_return[first_row + i]], values[i]);
    return coder;
  };
  return code_layers(classes.items.data, 1, 1, classes.starts, by_the_last, workers);
}

}  // namespace treex
