// What every receive solver asks of a covariance. The twins are solvers/covariance.py and
// solvers/nonconvex/eigenbasis.py.
#pragma once

#include "numerics/cholesky.h"
#include "numerics/eigh.h"
#include "solvers/solution.h"

namespace jaxbf {

// The Hermitian part over its largest diagonal entry. A faulty trial gets the identity.
struct Rescaled {
  Matrix<Complex> matrix;
  Real unit;
  Integer fault;
};

inline Rescaled rescale(Matrix<Complex> m) {
  Real unit = maximum(m.rows, [&](int i) { return abs(m[i][i]); });
  Real shrink = 1 / where(unit > 0, unit, 1);
  Mask sound = true;
  for (int i = 0; i < m.rows; i++) {
    for (int j = 0; j <= i; j++) {
      Complex lower = m[i][j] * shrink, upper = conj(m[j][i]) * shrink;
      sound &= abs2(lower - upper) <= 1e-5 * 1e-5;
      m[i][j] = (lower + upper) * 0.5;
      m[j][i] = conj(m[i][j]);
    }
    m[i][i].im = 0;
  }
  if (any(!sound)) set(!sound, m, identity<Complex>(m.rows));
  return {std::move(m), unit, where_integer(sound, kNoFault, kInvalidInput)};
}

// The size below which an eigenvalue of a rescaled covariance cannot be told from zero.
inline double rounding(int size) { return 8 * size * kEpsilon; }

// The relative error of wᴴRw / gain², from ‖R‖‖w‖² / wᴴRw and ‖w‖ / gain.
inline Real optimum_error(Real through_matrix, Real through_gain) {
  constexpr double kMatrixError = 2, kGainError = 4;
  return kEpsilon * (kMatrixError * through_matrix + 2 * kGainError * through_gain);
}

inline Mask is_semidefinite(const Matrix<Complex>& matrix) {
  return Cholesky<Complex>(add_diagonal(matrix, rounding(matrix.rows))).is_positive();
}

// A loaded covariance, `unit` times `matrix`, and the latter's eigenpairs.
struct Eigenbasis : Rescaled {
  // Ascending. An eigenvalue that is lost in rounding is the rounding unit, never zero.
  Vector<Real> spectrum;
  Matrix<Complex> vectors;

  Eigenbasis(Matrix<Complex> covariance, Real loading)
      : Rescaled(rescale(add_diagonal(std::move(covariance), loading))) {
    Eigenpairs<Complex> pairs = eigh(matrix);
    set(!(pairs.values[0] >= -rounding(size()) && loading >= 0), fault, kInvalidInput);
    spectrum = tabulate(size(), [&](int i) { return max(pairs.values[i], kEpsilon); });
    vectors = std::move(pairs.vectors);
  }

  int size() const { return matrix.rows; }
  Mask is_null(int i) const { return spectrum[i] <= rounding(size()); }
  Mask has_null() const {
    return any_of(size(), [&](int i) { return is_null(i); });
  }

  // The relative error that rounding leaves in the power of weights scaled to unit gain.
  Real rounding_error(const Span<Complex>& weights, Real power, Real gain) const {
    Real energy = squared_norm(weights);
    return optimum_error(spectrum.back() * energy / abs(power), sqrt(energy) / gain);
  }
};

}  // namespace jaxbf
