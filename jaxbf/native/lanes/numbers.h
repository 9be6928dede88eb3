// Real and complex arithmetic on lanes. NaN spreads as it does in the JAX functions of these names.
#pragma once

#include "lanes/lanes.h"

namespace jaxbf {

JAXBF_INLINE Real abs(Real x) {
  return reinterpret<Real>(reinterpret<Bits>(x) & ~Unsigned{0} >> 1);
}
JAXBF_INLINE Mask is_finite(Real x) { return abs(x) < kInfinity; }
JAXBF_INLINE Real square(Real x) { return x * x; }
JAXBF_INLINE Real max(Real a, Real b) { return where(a > b || a != a, a, b); }
JAXBF_INLINE Real min(Real a, Real b) { return where(a < b || a != a, a, b); }
JAXBF_INLINE Real fmax(Real a, Real b) { return where(a > b || b != b, a, b); }
JAXBF_INLINE Real fmin(Real a, Real b) { return where(a < b || b != b, a, b); }
JAXBF_INLINE Real clip(Real x, Real low, Real high) { return min(max(x, low), high); }

JAXBF_INLINE void exchange(Mask chosen, Real& a, Real& b) {
  Real old = a;
  set(chosen, a, b);
  set(chosen, b, old);
}

// As `jnp.nan_to_num`, which also turns an infinity into the largest finite number.
JAXBF_INLINE Real nan_to_num(Real x, Real otherwise = 0) {
  constexpr Scalar kLargest = std::numeric_limits<Scalar>::max();
  return where(x == x, clip(x, -kLargest, kLargest), otherwise);
}

struct Complex {
  Real re, im;

  Complex() = default;
  JAXBF_INLINE Complex(Real real, Real imaginary = 0) : re(real), im(imaginary) {}
};

JAXBF_INLINE Complex operator-(Complex a) { return {-a.re, -a.im}; }
JAXBF_INLINE Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
JAXBF_INLINE Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
JAXBF_INLINE Complex operator*(Complex a, Real b) { return {a.re * b, a.im * b}; }
JAXBF_INLINE Complex operator*(Real a, Complex b) { return b * a; }
JAXBF_INLINE Complex operator*(Complex a, Complex b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
JAXBF_INLINE void operator+=(Complex& a, Complex b) { a = a + b; }
JAXBF_INLINE void operator-=(Complex& a, Complex b) { a = a - b; }
JAXBF_INLINE Mask operator==(Complex a, Complex b) { return a.re == b.re && a.im == b.im; }

JAXBF_INLINE Complex where(Mask chosen, Complex then, Complex otherwise) {
  return {where(chosen, then.re, otherwise.re), where(chosen, then.im, otherwise.im)};
}
JAXBF_INLINE void set(Mask chosen, Complex& old, Complex value) { old = where(chosen, value, old); }

// These pairs let one template serve real and complex matrices.
JAXBF_INLINE Real real(Real x) { return x; }
JAXBF_INLINE Real real(Complex z) { return z.re; }
JAXBF_INLINE Real conj(Real x) { return x; }
JAXBF_INLINE Complex conj(Complex z) { return {z.re, -z.im}; }
JAXBF_INLINE Real abs2(Real x) { return x * x; }
JAXBF_INLINE Real abs2(Complex z) { return z.re * z.re + z.im * z.im; }
JAXBF_INLINE Complex loaded(Complex z) { return {loaded(z.re), loaded(z.im)}; }
JAXBF_INLINE Mask is_finite(Complex z) { return is_finite(z.re) && is_finite(z.im); }

// The larger magnitude of the two parts.
JAXBF_INLINE Real peak(Real x) { return abs(x); }
JAXBF_INLINE Real peak(Complex z) { return max(abs(z.re), abs(z.im)); }

// Re(conj(a) b).
JAXBF_INLINE Real inner(Real a, Real b) { return a * b; }
JAXBF_INLINE Real inner(Complex a, Complex b) { return a.re * b.re + a.im * b.im; }

// sum + a b, in an order that lets every product fuse with an addition.
JAXBF_INLINE Real plus_product(Real sum, Real a, Real b) { return sum + a * b; }
JAXBF_INLINE Complex plus_product(Complex sum, Complex a, Complex b) {
  return {sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

// The magnitude, with no square out of range.
inline Real abs(Complex z) {
  Real large = peak(z), ratio = min(abs(z.re), abs(z.im)) / large;
  return where(ratio == ratio, large * sqrt(1 + ratio * ratio), large);
}

// exp(j angle(z)), which is 1 at zero.
JAXBF_INLINE Complex phasor(Complex z) {
  Real power = abs2(z);
  return where(power > 0, z * (1 / sqrt(power)), Complex(1));
}

}  // namespace jaxbf
