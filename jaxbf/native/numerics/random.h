// Philox, and the draws that JAX makes from it. The twins are numerics/philox.py and
// numerics/random.py. Number i of a draw depends only on the key and on i.
#pragma once

#include <array>
#include <string_view>

#include "lanes/trials.h"
#include "numerics/elementary.h"

namespace jaxbf {

// The CRC-32 of a name.
constexpr uint32_t stream_number(std::string_view name) {
  uint32_t remainder = 0xFFFFFFFF;
  for (char letter : name) {
    remainder ^= static_cast<uint8_t>(letter);
    for (int bit = 0; bit < 8; bit++) remainder = remainder >> 1 ^ (remainder & 1 ? 0xEDB88320 : 0);
  }
  return ~remainder;
}

// The number in [0, 1) whose leading binary digits are these.
JAXBF_INLINE Real to_fraction(Bits digits, int count) {
  return reinterpret<Real>(digits << (kFractionBits - count) | reinterpret<Bits>(Real(1))) - 1;
}

struct Key {
  Bits first, second;

  // Four random words. Keys count in the counter's last word, and draws in its second.
  JAXBF_INLINE std::array<Bits, 4> encrypt(Bits draw, Bits key) const {
    Bits a = 0, b = draw, c = 0, d = key;
#pragma GCC unroll 10
    for (uint32_t round = 0; round < 10; round++) {
      WideProduct left = multiply_wide(c, 0xCD9E8D57), right = multiply_wide(a, 0xD2511F53);
      a = left.high ^ b ^ (first + round * 0x9E3779B9);
      b = left.low;
      c = right.high ^ d ^ (second + round * 0xBB67AE85);
      d = right.low;
    }
    constexpr uint32_t kWord = 0xFFFFFFFF;
    return {a & kWord, b & kWord, c & kWord, d & kWord};
  }

  Key fold_in(Bits number) const {
    auto words = encrypt(0, number);
    return {words[0], words[1]};
  }

  // An independent key for a named purpose.
  Key stream(std::string_view name) const { return fold_in(stream_number(name)); }

  // The numbers from `start` onwards of `jax.random.uniform`, in single precision.
  __attribute__((noinline)) Vector<Real> rough_uniform(int count, int64_t start = 0) const {
    return tabulate(count, [key = *this, start](int i) {
      auto [a, b, c, d] = key.encrypt(static_cast<uint32_t>(start + i), 0);
      return to_fraction((a ^ b ^ c ^ d) >> 9, 23);
    });
  }

  // The same in the working precision.
  Vector<Real> uniform(int count) const {
    if (!kDouble) return rough_uniform(count);
    return tabulate(count, [key = *this](int i) {
      auto words = key.encrypt(i, 0);
      return to_fraction(words[0] << 20 | words[1] >> 12, kFractionBits);
    });
  }
};

inline Key read_key(const Trials& trials) {
  Vector<Bits> words = trials.vector<Bits>("key");
  return {words[0], words[1]};
}

// Maps [0, 1) onto the unit circle, to single precision.
JAXBF_INLINE Complex to_rough_phasor(Real uniform) {
  Real angle = (uniform - 0.5) * (kPi / 8), s = square(angle);
  Real cosine = 1 - s * (1.0 / 2 - s * (1.0 / 24 - s * (1.0 / 720)));
  Real sine = angle * (1 - s * (1.0 / 6 - s * (1.0 / 120)));
#pragma GCC unroll 4
  for (int doubling = 0; doubling < 4; doubling++) {
    Real doubled = cosine * cosine - sine * sine;
    sine *= 2 * cosine;
    cosine = doubled;
  }
  return {cosine, sine};
}

// A circular Gaussian number of unit variance, to single precision.
JAXBF_INLINE Complex to_rough_normal(Real for_angle, Real for_power) {
  return to_rough_phasor(for_angle) * sqrt(-log<5>(1 - for_power));
}

// One row of `rough_phasors(key, (rows, size))`.
inline Vector<Complex> rough_phasors(Key key, int row, int size) {
  Vector<Real> uniform = key.rough_uniform(size, int64_t{row} * size);
  return tabulate(size, [&](int i) { return to_rough_phasor(uniform[i]); });
}

// One row of `rough_normal(key, (rows, size))`.
inline Vector<Complex> rough_normal(Key key, int row, int rows, int size) {
  Vector<Real> for_power = key.rough_uniform(size, int64_t{row} * size);
  Vector<Real> for_angle = key.rough_uniform(size, int64_t{rows + row} * size);
  return tabulate(size, [&](int i) { return to_rough_normal(for_angle[i], for_power[i]); });
}

}  // namespace jaxbf
