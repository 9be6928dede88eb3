// The logarithm and the complex exponential, by series that use every lane.
#pragma once

#include "lanes/numbers.h"

namespace jaxbf {

constexpr int kFractionBits = std::numeric_limits<Scalar>::digits - 1;

// For x > 0; NaN otherwise. The series has enough `terms` for the working precision by default.
template <int kTerms = kDouble ? 10 : 5>
JAXBF_INLINE Real log(Real x) {
  // Write x as 2ᵏm, with m between √½ and √2. Then log m = 2 atanh((m - 1) / (m + 1)).
  Bits one = reinterpret<Bits>(Real(1)),
       whole = reinterpret<Bits>(Real(Signed{1} << kFractionBits));
  Bits biased =
      (reinterpret<Bits>(x) + one - reinterpret<Bits>(Real(std::sqrt(0.5)))) >> kFractionBits;
  Real m = reinterpret<Real>(reinterpret<Bits>(x) + one - (biased << kFractionBits));
  Real k = reinterpret<Real>(whole | biased) - reinterpret<Real>(whole | one >> kFractionBits);
  Real ratio = (m - 1) / (m + 1), series = 0;
#pragma GCC unroll 10
  for (int term = kTerms - 1; term > 0; term--)
    series = (series + 2.0 / (2 * term + 1)) * square(ratio);
  return where(x > 0, k * std::log(2.0) + (2 * ratio + ratio * series), kNan);
}

inline Real log1p(Real x) {
  Real rounded = 1 + x;
  return log(rounded) + (x - (rounded - 1)) / rounded;
}

// No kernel needs enough of these to repay a series.
inline Real exp(Real x) {
  for (int lane = 0; lane < kLanes; lane++) x.raw[lane] = std::exp(x.raw[lane]);
  return x;
}

// exp(j angle), for an angle of at most π/4.
JAXBF_INLINE Complex cis_of_small(Real angle) {
  Real cosine = 1, sinc = 1;
#pragma GCC unroll 8
  for (int order = 16; order > 0; order -= 2) {
    cosine = 1 - square(angle) * (1.0 / (order * (order - 1))) * cosine;
    sinc = 1 - square(angle) * (1.0 / (order * (order + 1))) * sinc;
  }
  return {cosine, angle * sinc};
}

// exp(j angle). The twin is `cis` in numerics/linalg.py.
inline Complex cis(Real angle) {
  // π/2 is split into parts so short that their products with the quarter turns are exact (Cody
  // and Waite, "Software Manual for the Elementary Functions").
  constexpr double kHalfPi[] = {by_precision(1.57079632673412561417e+00, 1.5703125),
                                by_precision(6.07710050630396597660e-11, 4.837512969970703125e-4),
                                by_precision(2.02226624879595063154e-21, 7.54978995489188216e-8)};
  constexpr double kLargestAngle = by_precision(1e6, 8e3);
  // Adding this leaves the nearest whole number in the lowest bits.
  constexpr double kRounder = 1.5 * (Signed{1} << kFractionBits);
  Real rounded = angle * (2 / kPi) + kRounder, quarters = rounded - kRounder, rest = angle;
  for (double part : kHalfPi) rest -= quarters * part;

  Complex z = cis_of_small(rest);
  set((reinterpret<Bits>(rounded) & 1) != 0, z, Complex(-z.im, z.re));
  set((reinterpret<Bits>(rounded) & 2) != 0, z, -z);
  Mask large = abs(angle) > kLargestAngle;
  for (int lane = 0; any(large) && lane < kLanes; lane++) {
    if (!large.raw[lane]) continue;
    z.re.raw[lane] = std::cos(angle.raw[lane]);
    z.im.raw[lane] = std::sin(angle.raw[lane]);
  }
  return z;
}

}  // namespace jaxbf
