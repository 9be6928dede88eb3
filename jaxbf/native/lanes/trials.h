// Moves a group of trials from a call's buffers into lanes, and their results back.
#pragma once

#include <algorithm>
#include <array>
#include <stdexcept>
#include <string>

#include "call.h"
#include "lanes/arrays.h"

namespace jaxbf {

template <int kFrom, size_t... kLane>
JAXBF_INLINE Real interleave(Real a, Real b, std::index_sequence<kLane...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a.raw, b.raw, (kFrom + kLane / 2 + kLane % 2 * kLanes)...);
#else
  return __builtin_shuffle(a.raw, b.raw, Mask::Raw{(kFrom + kLane / 2 + kLane % 2 * kLanes)...});
#endif
}

// Exchanges the roles of lanes and entries. Each round interleaves the first half with the second.
JAXBF_INLINE void transpose(std::array<Real, kLanes>& block) {
  constexpr auto kEveryLane = std::make_index_sequence<kLanes>();
#pragma GCC unroll 4
  for (int width = 1; width < kLanes; width *= 2) {
    std::array<Real, kLanes> old = block;
#pragma GCC unroll 8
    for (int i = 0; i < kLanes / 2; i++) {
      block[2 * i] = interleave<0>(old[i], old[i + kLanes / 2], kEveryLane);
      block[2 * i + 1] = interleave<kLanes / 2>(old[i], old[i + kLanes / 2], kEveryLane);
    }
  }
}

// Up to `kLanes` consecutive trials. Lanes beyond the last trial repeat it, and are never stored.
class Trials {
 public:
  Trials(const Call& call, int64_t first, int64_t last)
      : call_(call), first_(first), count_(std::min<int64_t>(kLanes, last - first)) {}

  Mask present() const {
    Mask mask = false;
    for (int lane = 0; lane < count_; lane++) mask.raw[lane] = -1;
    return mask;
  }

  bool has(std::string_view name) const { return find(name) != nullptr; }

  template <class T>
  T scalar(std::string_view name) const {
    T value;
    read(operand(name, 0), Span<T>{&value, 1});
    return value;
  }

  // An array of any rank, flattened.
  template <class T>
  Vector<T> vector(std::string_view name) const {
    const Buffer& buffer = operand(name);
    Vector<T> values(call_.items(buffer));
    read(buffer, values);
    return values;
  }

  template <class T>
  Matrix<T> matrix(std::string_view name) const {
    const Buffer& buffer = operand(name, 2);
    Matrix<T> values(buffer.shape[call_.batch_rank], buffer.shape[call_.batch_rank + 1]);
    read(buffer, values.entries);
    return values;
  }

  // A whole number that is the same for every trial, and so may set a size.
  int setting(std::string_view name) const { return scalar<Integer>(name).raw[0]; }

  // Stores the next results, in the order of the twin's.
  template <class... Results>
  void answer(const Results&... results) {
    (write(results), ...);
  }

 private:
  using Places = std::array<char*, kLanes>;

  // What a buffer holds for each lane of a number that is not real or complex.
  template <class T>
  using Item = std::conditional_t<std::is_same_v<T, Mask>, uint8_t,
                                  std::conditional_t<std::is_same_v<T, Bits>, uint32_t, int32_t>>;
  template <class T>
  static constexpr bool kFillsItsLane = std::is_same_v<T, Real> || std::is_same_v<T, Complex> ||
                                        sizeof(Item<T>) == sizeof(Scalar);

  __attribute__((noinline)) const Buffer* find(std::string_view name) const {
    for (const Buffer& buffer : call_.operands) {
      if (buffer.name == name) return &buffer;
    }
    return nullptr;
  }

  __attribute__((noinline)) const Buffer& operand(std::string_view name, int rank = -1) const {
    const Buffer* buffer = find(name);
    if (!buffer || (rank >= 0 && buffer->rank != call_.batch_rank + rank)) {
      throw std::invalid_argument(std::string(name) + " is missing, or has the wrong rank.");
    }
    return *buffer;
  }

  // Where each lane's trial begins, after checking that a trial fills so many items of this size.
  __attribute__((noinline)) Places places(const Buffer& buffer, int items, int item_bytes) const {
    if (call_.items(buffer) * buffer.item_bytes != items * item_bytes) {
      throw std::invalid_argument("an array has the wrong type or size.");
    }
    int64_t own = call_.trials(buffer), all = call_.trials(call_.results[0]);
    Places found;
    for (int lane = 0; lane < kLanes; lane++) {
      int64_t trial = first_ + std::min(lane, count_ - 1);
      int64_t place = own == all ? trial : own == 1 ? 0 : broadcast_place(buffer, trial);
      found[lane] = static_cast<char*>(buffer.data) + place * items * item_bytes;
    }
    return found;
  }

  int64_t broadcast_place(const Buffer& buffer, int64_t trial) const {
    const int64_t* batch = call_.results[0].shape;
    int64_t place = 0, stride = 1;
    for (int axis = call_.batch_rank - 1; axis >= 0; axis--) {
      if (buffer.shape[axis] > 1) place += trial % batch[axis] * stride;
      trial /= batch[axis];
      stride *= buffer.shape[axis];
    }
    return place;
  }

  template <class T>
  void read(const Buffer& buffer, const Span<T>& values) const {
    if constexpr (kFillsItsLane<T>) {
      Places from = places(buffer, values.size, sizeof(T) / kLanes);
      gather(from, reinterpret_cast<char*>(values.data), values.size * sizeof(T) / sizeof(Real));
    } else {
      Places from = places(buffer, values.size, sizeof(Item<T>));
      for (int i = 0; i < values.size; i++) {
        values[i] = T{};
        for (int lane = 0; lane < kLanes; lane++) {
          Item<T> item = reinterpret_cast<const Item<T>*>(from[lane])[i];
          values[i].raw[lane] = std::is_same_v<T, Mask> ? -Signed{item != 0} : item;
        }
      }
    }
  }

  template <class T>
  void write(const Span<T>& values) {
    const Buffer& buffer = call_.results.at(answered_++);
    if constexpr (kFillsItsLane<T>) {
      Places to = places(buffer, values.size, sizeof(T) / kLanes);
      scatter(reinterpret_cast<char*>(values.data), to, values.size * sizeof(T) / sizeof(Real));
    } else {
      Places to = places(buffer, values.size, sizeof(Item<T>));
      for (int lane = 0; lane < count_; lane++) {
        for (int i = 0; i < values.size; i++) {
          Signed item = values[i].raw[lane];
          reinterpret_cast<Item<T>*>(to[lane])[i] = std::is_same_v<T, Mask> ? item != 0 : item;
        }
      }
    }
  }

  template <class T>
  void write(const Matrix<T>& values) {
    write(values.entries);
  }

  template <class T, class = std::enable_if_t<sizeof(T) % JAXBF_VECTOR_BYTES == 0 &&
                                              alignof(T) == alignof(Real)>>
  void write(T value) {
    write(Span<T>{&value, 1});
  }

  // Both of these move so many real numbers of each trial, in square blocks while those last.
  __attribute__((noinline)) static void gather(const Places& from, char* to, int reals) {
    int i = 0;
    for (; i + kLanes <= reals; i += kLanes) {
      std::array<Real, kLanes> block;
#pragma GCC unroll 16
      for (int lane = 0; lane < kLanes; lane++) {
        std::memcpy(&block[lane], from[lane] + i * sizeof(Scalar), sizeof(Real));
        // The next group's data then arrive from memory while this group is solved.
        uintptr_t here = reinterpret_cast<uintptr_t>(from[lane] + i * sizeof(Scalar));
        __builtin_prefetch(reinterpret_cast<void*>(here + reals * sizeof(Real)), 0, 2);
      }
      transpose(block);
      std::memcpy(to + i * sizeof(Real), &block, sizeof(block));
    }
    for (; i < reals; i++) {
      for (int lane = 0; lane < kLanes; lane++) {
        std::memcpy(to + (i * kLanes + lane) * sizeof(Scalar), from[lane] + i * sizeof(Scalar),
                    sizeof(Scalar));
      }
    }
  }

  __attribute__((noinline)) void scatter(const char* from, const Places& to, int reals) const {
    int i = 0;
    for (; i + kLanes <= reals && count_ == kLanes; i += kLanes) {
      std::array<Real, kLanes> block;
      std::memcpy(&block, from + i * sizeof(Real), sizeof(block));
      transpose(block);
#pragma GCC unroll 16
      for (int lane = 0; lane < kLanes; lane++) {
        std::memcpy(to[lane] + i * sizeof(Scalar), &block[lane], sizeof(Real));
      }
    }
    for (; i < reals; i++) {
      for (int lane = 0; lane < count_; lane++) {
        std::memcpy(to[lane] + i * sizeof(Scalar), from + (i * kLanes + lane) * sizeof(Scalar),
                    sizeof(Scalar));
      }
    }
  }

  const Call& call_;
  int64_t first_;
  int count_;
  int answered_ = 0;
};

}  // namespace jaxbf
