// The exact optimum for Vandermonde channels, by Wilson's iteration. The twin is
// spectral_factor.py.
#pragma once

#include "numerics/cholesky.h"
#include "solvers/max_min/problem.h"

namespace jaxbf::max_min {

// Whether each user's entries advance by one constant phase, to within rounding or so.
inline Mask is_vandermonde(const Users& users) {
  int steps = users.antennas() - 1;
  Real scatter = 0, size = 0;
  for (int i = 0; i < users.count(); i++) {
    Span<Complex> u = users.directions[i];
    Complex mean = dot(u.first(steps), u.from(1)) * (1.0 / std::max(1, steps));
    scatter += sum(steps, [&](int n) { return abs2(u[n + 1] * conj(u[n]) - mean); });
    size += abs2(mean);
  }
  return scatter <= 1e-6 * size;
}

// Solves Σₙ x[n + k] w[n]* + w[n + k] x[n]* = r[k] + Σₙ w[n + k] w[n]* for the next weights x.
inline Vector<Complex> wilson_step(const Span<Complex>& lags, const Span<Complex>& w) {
  int size = w.size;
  Matrix<Real> system(2 * size, 2 * size);
  Vector<Real> right(2 * size);
  for (int k = 0; k < size; k++) {
    for (int n = 0; n < size; n++) {
      Complex plain = n >= k ? conj(w[n - k]) : Complex(0);
      Complex conjugated = n + k < size ? w[n + k] : Complex(0);
      Complex total = plain + conjugated, difference = plain - conjugated;
      system[k][n] = total.re;
      system[k][size + n] = -difference.im;
      system[size + k][n] = total.im;
      system[size + k][size + n] = difference.re;
    }
    Complex target = lags[k] + dot(w.first(size - k), w.from(k));
    right[k] = target.re;
    right[size + k] = target.im;
  }
  // Lag zero has no imaginary part; its row fixes the free overall phase instead.
  system[size][size] = 1;
  right[size] = 0;
  Vector<Real> x = solve_general(std::move(system), std::move(right));
  return tabulate(size, [&](int n) { return Complex(x[n], x[size + n]); });
}

// Weights with X's spectrum, refined until their level reaches `goal`, where they are wanted.
inline Vector<Complex> spectral_factor(const Users& users, const Matrix<Complex>& relaxed,
                                       Real goal, Mask wanted) {
  constexpr int kMostSteps = 40;
  int size = relaxed.rows;
  auto lags = tabulate(
      size, [&](int k) { return sum(size - k, [&](int n) { return relaxed[n + k][n]; }); });
  Vector<Complex> weights = first_axis<Complex>(size);
  for (int steps = 0; steps < kMostSteps && any(wanted); steps++) {
    set(wanted, weights, wilson_step(lags, weights));
    wanted &= !(users.level(weights) >= goal);
  }
  return weights;
}

}  // namespace jaxbf::max_min
