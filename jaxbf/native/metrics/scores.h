// The scores that every receive trial gets. The twin is metrics/scores.py.
#pragma once

#include "lanes/trials.h"
#include "numerics/cholesky.h"

namespace jaxbf::scores {

// Whether the matrix is finite and Hermitian, as single-precision data would be.
inline Mask is_hermitian(const Matrix<Complex>& m) {
  Real unit = maximum(m.rows, [&](int i) { return abs(m[i][i]); });
  Real shrink = 1 / max(unit, kTiny);
  return is_finite(unit) && all_of(m.rows, [&](int i) {
           return all_of(i + 1, [&](int j) {
             return abs2((m[i][j] - conj(m[j][i])) * shrink) <= 1e-5 * 1e-5;
           });
         });
}

// wᴴRw, and how far rounding R's entries alone could move it.
inline std::pair<Real, Real> power_and_rounding(const Span<Complex>& weights,
                                                const Matrix<Complex>& covariance) {
  Real largest =
      sum(weights.size, [&](int i) { return sqrt(abs2(weights[i]) * covariance[i][i].re); });
  Real power = dot(weights, matvec(covariance, weights)).re;
  return {where(is_hermitian(covariance), power, kNan), kEpsilon * square(largest)};
}

inline void power(Trials& trials) {
  auto [value, rounding] =
      power_and_rounding(trials.vector<Complex>("weights"), trials.matrix<Complex>("covariance"));
  trials.answer(value, rounding);
}

// σ²aᴴR⁻¹a, as the SINR of the weights R⁻¹a.
inline void optimal_sinr(Trials& trials) {
  Vector<Complex> steering = trials.vector<Complex>("steering");
  Matrix<Complex> covariance = trials.matrix<Complex>("covariance");
  Real signal_power = trials.scalar<Real>("signal_power");
  // A channel that carries nothing at all counts as one of noise alone, which no optimum uses.
  Real loudest = maximum(steering.size, [&](int i) { return covariance[i][i].re; });
  for (int i = 0; i < steering.size; i++) {
    set(covariance[i][i].re == 0 && peak(steering[i]) == 0, covariance[i][i].re, loudest);
  }
  Vector<Complex> weights = Cholesky<Complex>(covariance).solve(steering);
  auto [unwanted, rounding] = power_and_rounding(weights, covariance);
  Real sinr = signal_power * abs2(dot(weights, steering)) / unwanted;
  Real if_silent = where(peak(weights) == 0 && unwanted == 0, 0, kNan);
  trials.answer(where(signal_power >= 0 && unwanted > rounding, sinr, if_silent));
}

}  // namespace jaxbf::scores
