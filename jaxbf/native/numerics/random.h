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

// A counter, or the random words that it turns into. A lane's bits above a word's 32 mean nothing.
struct Words {
  Bits a, b, c, d;
};

JAXBF_INLINE Bits clean(Bits word) { return word & 0xFFFFFFFF; }

struct Key {
  Bits first, second;

  // Each round waits for the last, so several counters go through them side by side.
  template <size_t kCount>
  JAXBF_INLINE void encrypt(std::array<Words, kCount>& counters) const {
#pragma GCC unroll 10
    for (uint32_t round = 0; round < 10; round++) {
#pragma GCC unroll 4
      for (Words& w : counters) {
        WideProduct left = multiply_wide(w.c, 0xCD9E8D57), right = multiply_wide(w.a, 0xD2511F53);
        w = {left.high ^ w.b ^ (first + round * 0x9E3779B9), left.low,
             right.high ^ w.d ^ (second + round * 0xBB67AE85), right.low};
      }
    }
  }

  // Keys count in the counter's last word.
  Key fold_in(Bits number) const {
    std::array<Words, 1> counter{{{0, 0, 0, number}}};
    encrypt(counter);
    return {clean(counter[0].a), clean(counter[0].b)};
  }

  // An independent key for a named purpose.
  Key stream(std::string_view name) const { return fold_in(stream_number(name)); }

  // Calls `use(i, words)` for the draws `start + i`, which count in the counter's second word.
  template <class Use>
  JAXBF_INLINE void draw(int count, int64_t start, Use use) const {
    constexpr int kTogether = 3;
    Key key = *this;
    for (int i = 0; i < count; i += kTogether) {
      std::array<Words, kTogether> counters;
#pragma GCC unroll 4
      for (int k = 0; k < kTogether; k++)
        counters[k] = {0, static_cast<uint32_t>(start + i + k), 0, 0};
      key.encrypt(counters);
#pragma GCC unroll 4
      for (int k = 0; k < kTogether; k++) {
        if (i + k < count) use(i + k, counters[k]);
      }
    }
  }

  // The numbers from `start` onwards of `jax.random.uniform`, in single precision.
  __attribute__((noinline)) Vector<Real> rough_uniform(int count, int64_t start = 0) const {
    Vector<Real> numbers(count);
    draw(count, start,
         [&](int i, Words w) { numbers[i] = to_fraction(clean(w.a ^ w.b ^ w.c ^ w.d) >> 9, 23); });
    return numbers;
  }

  // The same in the working precision.
  Vector<Real> uniform(int count) const {
    if (!kDouble) return rough_uniform(count);
    Vector<Real> numbers(count);
    draw(count, 0, [&](int i, Words w) {
      numbers[i] = to_fraction(clean(w.a) << 20 | clean(w.b) >> 12, kFractionBits);
    });
    return numbers;
  }
};

inline Key read_key(const Trials& trials) {
  Vector<Bits> words = trials.vector<Bits>("key");
  return {words[0], words[1]};
}

// Maps [0, 1) onto the unit circle. The doublings magnify rounding, so the same draws need the very
// operations of the twin, in single precision.
inline Vector<Complex> to_rough_phasors(const Span<Real>& uniform) {
  Vector<Complex> phasors(uniform.size);
  for (int i = 0; i < uniform.size; i += kRealsInSingles) {
    int last = std::min(i + kRealsInSingles, uniform.size) - 1;
    Real given[] = {uniform[i], uniform[last]}, cosines[2], sines[2];
    Singles angle = (to_singles(given) - 0.5f) * static_cast<float>(kPi / 8);
    Singles s = angle * angle;
    Singles cosine = 1 - s * 0.5f * (1 - s * (1.f / 12) * (1 - s * (1.f / 30)));
    Singles sine = angle * (1 - s * (1.f / 6) * (1 - s * (1.f / 20)));
#pragma GCC unroll 4
    for (int doubling = 0; doubling < 4; doubling++) {
      Singles doubled = (cosine - sine) * (cosine + sine);
      sine = 2 * cosine * sine;
      cosine = doubled;
    }
    from_singles(cosine, cosines);
    from_singles(sine, sines);
    phasors[i] = {cosines[0], sines[0]};
    phasors[last] = {cosines[kRealsInSingles - 1], sines[kRealsInSingles - 1]};
  }
  return phasors;
}

// Maps [0, 1) onto the magnitudes of circular Gaussian numbers, to single precision.
inline Vector<Real> to_rough_magnitudes(const Span<Real>& uniform) {
  return tabulate(uniform.size, [&](int i) {
    return round_to_single(sqrt(round_to_single(-log<5>(1 - uniform[i]))));
  });
}

// One row of `rough_phasors(key, (rows, size))`.
inline Vector<Complex> rough_phasors(Key key, int64_t row, int size) {
  return to_rough_phasors(key.rough_uniform(size, row * size));
}

// One row of `rough_normal(key, (rows, size))`.
inline Vector<Complex> rough_normal(Key key, int64_t row, int rows, int size) {
  Vector<Real> magnitudes = to_rough_magnitudes(key.rough_uniform(size, row * size));
  Vector<Complex> numbers = rough_phasors(key, rows + row, size) * magnitudes;
  for (Complex& z : numbers) z = {round_to_single(z.re), round_to_single(z.im)};
  return numbers;
}

}  // namespace jaxbf
