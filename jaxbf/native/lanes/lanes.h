// The one lane type. Each number in a kernel is a vector that holds one trial in each lane, so a
// kernel reads as scalar code for one trial. A comparison gives a `Mask`, `where` takes the place
// of `if`, and a loop runs while `any` lane needs it. No arithmetic ever combines two lanes.
//
// The kernels are compiled once for each instruction set and precision. Only this file knows which.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#if defined(__SSE2__)
// GCC 12 warns about values that its own intrinsics leave undefined on purpose.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>
#pragma GCC diagnostic pop
#endif

#if defined(__AVX512F__)
#define JAXBF_VECTOR_BYTES 64
#define JAXBF_X86(name) _mm512_##name
#elif defined(__AVX2__)
#define JAXBF_VECTOR_BYTES 32
#define JAXBF_X86(name) _mm256_##name
#else
#define JAXBF_VECTOR_BYTES 16
#if defined(__SSE2__)
#define JAXBF_X86(name) _mm_##name
#endif
#endif

// A call would cost more than these functions' few instructions.
#define JAXBF_INLINE inline __attribute__((always_inline))

namespace jaxbf {

using Scalar = JAXBF_SCALAR;
constexpr bool kDouble = std::is_same_v<Scalar, double>;
using Signed = std::conditional_t<kDouble, int64_t, int32_t>;
using Unsigned = std::make_unsigned_t<Signed>;

constexpr int kLanes = JAXBF_VECTOR_BYTES / sizeof(Scalar);
constexpr double kEpsilon = std::numeric_limits<Scalar>::epsilon();
constexpr double kTiny = std::numeric_limits<Scalar>::min();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNan = std::numeric_limits<double>::quiet_NaN();
constexpr double kPi = 3.14159265358979323846;

constexpr double by_precision(double in_double, double in_single) {
  return kDouble ? in_double : in_single;
}

// A truth value for each lane, as a word whose bits are all set or all clear.
struct Mask {
  typedef Signed Raw __attribute__((vector_size(JAXBF_VECTOR_BYTES)));
  Raw raw;

  Mask() = default;
  template <class B, class = std::enable_if_t<std::is_same_v<B, bool>>>
  JAXBF_INLINE Mask(B value) : raw(Raw{} - static_cast<Signed>(value)) {}
  JAXBF_INLINE explicit Mask(Raw bits) : raw(bits) {
#if defined(__SSE2__) && !defined(__AVX2__)
    // SSE2 cannot compare 64-bit integers, and GCC 12 crashes when it rewrites masks into that.
    asm("" : "+x"(raw));
#endif
  }
  friend JAXBF_INLINE Mask operator!(Mask a) { return Mask(~a.raw); }
  friend JAXBF_INLINE Mask operator&&(Mask a, Mask b) { return Mask(a.raw & b.raw); }
  friend JAXBF_INLINE Mask operator||(Mask a, Mask b) { return Mask(a.raw | b.raw); }
  friend JAXBF_INLINE void operator&=(Mask& a, Mask b) { a = a && b; }
  friend JAXBF_INLINE void operator|=(Mask& a, Mask b) { a = a || b; }
};

template <class T>
struct Lanes {
  typedef T Raw __attribute__((vector_size(JAXBF_VECTOR_BYTES)));
  Raw raw;

  Lanes() = default;
  JAXBF_INLINE Lanes(Raw values) : raw(values) {}
  template <class N, class = std::enable_if_t<std::is_arithmetic_v<N> || std::is_enum_v<N>>>
  JAXBF_INLINE Lanes(N number) : raw(static_cast<T>(number) - Raw{}) {}

  friend JAXBF_INLINE Lanes operator-(Lanes a) { return -a.raw; }
  friend JAXBF_INLINE Lanes operator+(Lanes a, Lanes b) { return a.raw + b.raw; }
  friend JAXBF_INLINE Lanes operator-(Lanes a, Lanes b) { return a.raw - b.raw; }
  friend JAXBF_INLINE Lanes operator*(Lanes a, Lanes b) { return a.raw * b.raw; }
  friend JAXBF_INLINE Lanes operator/(Lanes a, Lanes b) { return a.raw / b.raw; }
  friend JAXBF_INLINE void operator+=(Lanes& a, Lanes b) { a = a + b; }
  friend JAXBF_INLINE void operator-=(Lanes& a, Lanes b) { a = a - b; }
  friend JAXBF_INLINE void operator*=(Lanes& a, Lanes b) { a = a * b; }
  friend JAXBF_INLINE Mask operator==(Lanes a, Lanes b) { return Mask(Mask::Raw(a.raw == b.raw)); }
  friend JAXBF_INLINE Mask operator!=(Lanes a, Lanes b) { return Mask(Mask::Raw(a.raw != b.raw)); }
  friend JAXBF_INLINE Mask operator<(Lanes a, Lanes b) { return Mask(Mask::Raw(a.raw < b.raw)); }
  friend JAXBF_INLINE Mask operator<=(Lanes a, Lanes b) { return Mask(Mask::Raw(a.raw <= b.raw)); }
  friend JAXBF_INLINE Mask operator>(Lanes a, Lanes b) { return b < a; }
  friend JAXBF_INLINE Mask operator>=(Lanes a, Lanes b) { return b <= a; }
};

using Real = Lanes<Scalar>;
using Integer = Lanes<Signed>;
using Bits = Lanes<Unsigned>;

// The same bits as another type of lanes.
template <class To, class From>
JAXBF_INLINE To reinterpret(From value) {
  return To(reinterpret_cast<typename To::Raw>(value.raw));
}

JAXBF_INLINE Bits operator&(Bits a, Bits b) { return a.raw & b.raw; }
JAXBF_INLINE Bits operator|(Bits a, Bits b) { return a.raw | b.raw; }
JAXBF_INLINE Bits operator^(Bits a, Bits b) { return a.raw ^ b.raw; }
JAXBF_INLINE Bits operator<<(Bits a, int places) { return a.raw << places; }
JAXBF_INLINE Bits operator>>(Bits a, int places) { return a.raw >> places; }

JAXBF_INLINE Mask where(Mask chosen, Mask then, Mask otherwise) {
  return (chosen && then) || (!chosen && otherwise);
}

JAXBF_INLINE Real where(Mask chosen, Real then, Real otherwise) {
  return reinterpret<Real>(where(chosen, reinterpret<Mask>(then), reinterpret<Mask>(otherwise)));
}

// This has a name of its own, since two plain numbers could be of either type.
JAXBF_INLINE Integer where_integer(Mask chosen, Integer then, Integer otherwise) {
  return reinterpret<Integer>(where(chosen, reinterpret<Mask>(then), reinterpret<Mask>(otherwise)));
}

// Assigns in the chosen lanes, and leaves the others exactly as they were.
JAXBF_INLINE void set(Mask chosen, Mask& old, Mask value) { old = where(chosen, value, old); }
JAXBF_INLINE void set(Mask chosen, Real& old, Real value) { old = where(chosen, value, old); }
JAXBF_INLINE void set(Mask chosen, Integer& old, Integer value) {
  old = where_integer(chosen, value, old);
}

JAXBF_INLINE bool any(Mask mask) {
  Signed joined = 0;
  for (int lane = 0; lane < kLanes; lane++) joined |= mask.raw[lane];
  return joined != 0;
}

// The same number, held in a register. GCC would otherwise load it again for each use, and loads
// are what limits a product.
JAXBF_INLINE Real loaded(Real x) {
#if defined(JAXBF_X86)
  asm("" : "+v"(x.raw));
#endif
  return x;
}

JAXBF_INLINE Integer one_if(Mask mask) { return -reinterpret<Integer>(mask); }
JAXBF_INLINE Real to_real(Integer count) { return __builtin_convertvector(count.raw, Real::Raw); }

JAXBF_INLINE Real sqrt(Real x) {
#if defined(JAXBF_X86)
  auto root = [](auto raw) {
    if constexpr (sizeof(raw[0]) == 8) {
      return JAXBF_X86(sqrt_pd)(raw);
    } else {
      return JAXBF_X86(sqrt_ps)(raw);
    }
  };
  return root(x.raw);
#else
  for (int lane = 0; lane < kLanes; lane++) x.raw[lane] = std::sqrt(x.raw[lane]);
  return x;
#endif
}

// A vector of single-precision numbers holds the lanes of this many `Real`s.
constexpr int kRealsInSingles = sizeof(Scalar) / sizeof(float);
typedef float Singles __attribute__((vector_size(JAXBF_VECTOR_BYTES)));
typedef Scalar SeveralReals __attribute__((vector_size(kRealsInSingles * JAXBF_VECTOR_BYTES)));

JAXBF_INLINE Singles to_singles(const Real* numbers) {
  SeveralReals joined;
  std::memcpy(&joined, numbers, sizeof(joined));
  return __builtin_convertvector(joined, Singles);
}

JAXBF_INLINE void from_singles(Singles singles, Real* numbers) {
  SeveralReals joined = __builtin_convertvector(singles, SeveralReals);
  std::memcpy(static_cast<void*>(numbers), &joined, sizeof(joined));
}

JAXBF_INLINE Real round_to_single(Real x) {
  typedef float Narrow __attribute__((vector_size(kLanes * sizeof(float))));
  return __builtin_convertvector(__builtin_convertvector(x.raw, Narrow), Real::Raw);
}

// The high and low halves of the product of 32-bit words. Any higher bits of a lane mean nothing.
struct WideProduct {
  Bits high, low;
};

JAXBF_INLINE WideProduct multiply_wide(Bits words, uint32_t factor) {
  typedef uint64_t Wide __attribute__((vector_size(JAXBF_VECTOR_BYTES)));
  auto times_factor = [factor](Wide low_words) {
#if defined(JAXBF_X86)
    typedef long long Native __attribute__((vector_size(JAXBF_VECTOR_BYTES)));
    return Wide(JAXBF_X86(mul_epu32)(Native(low_words), Native(Wide{} + factor)));
#else
    return (low_words & 0xFFFFFFFF) * factor;
#endif
  };
  Wide even = times_factor(Wide(words.raw));
  if (kDouble) return {Bits::Raw(even >> 32), Bits::Raw(even)};
  Wide odd = times_factor(Wide(words.raw) >> 32);
  return {Bits::Raw(even >> 32 | (odd & 0xFFFFFFFF00000000)), words * factor};
}

}  // namespace jaxbf
