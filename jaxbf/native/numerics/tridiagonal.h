// A Hermitian matrix in real tridiagonal form, T = QᴴMQ. The twins are numerics/tridiagonal.py and
// numerics/householder.py.
#pragma once

#include "numerics/linalg.h"

namespace jaxbf {

struct Tridiagonal {
  Vector<Real> diagonal;
  // Entry i couples rows i and i + 1, so the last is zero.
  Vector<Real> beside;

  static Tridiagonal identity(int size) { return {{size, 1}, {size, 0}}; }
  int size() const { return diagonal.size; }

  // slope T + shift I.
  Tridiagonal affine(Real slope, Real shift) const {
    return {tabulate(size(), [&](int i) { return slope * diagonal[i] + shift; }), beside * slope};
  }

  // The pivots of elimination from the last row up.
  Vector<Real> pivots() const {
    Vector<Real> found(size());
    Real below = 1;
    for (int i = size() - 1; i >= 0; i--)
      below = found[i] = diagonal[i] - square(beside[i]) / below;
    return found;
  }

  // Whether every eigenvalue lies above `level`, by Sylvester's law of inertia.
  Mask exceeds(Real level) const {
    Mask positive = true;
    Real pivot = 1;
    for (int i = size() - 1; i >= 0; i--) {
      pivot = diagonal[i] - level - square(beside[i]) / pivot;
      positive &= pivot > 0;
    }
    return positive;
  }

  // How many eigenvalues lie above `level`, by the same law.
  Integer count_above(Real level) const {
    Vector<Real> found = affine(-1, level).pivots();
    return sum(size(), [&](int i) { return one_if(found[i] < 0); });
  }

  // The largest eigenvalue of a semidefinite T, from above, by bisection.
  Real top() const {
    Tridiagonal negated = affine(-1, 0);
    Real low = maximum(diagonal), high = 3 * low;
    for (int halving = 0; halving <= std::numeric_limits<Scalar>::digits; halving++) {
      Real middle = (low + high) * 0.5;
      Mask above = negated.exceeds(-middle);
      set(above, high, middle);
      set(!above, low, middle);
    }
    return high;
  }

  // T⁻¹e₁, for a positive definite T.
  Vector<Real> first_inverse_column() const {
    Vector<Real> column = pivots();
    Real right = 1;
    for (int i = 0; i < size(); i++) {
      column[i] = right / column[i];
      right = -beside[i] * column[i];
    }
    return column;
  }
};

inline void set(Mask chosen, Tridiagonal& old, const Tridiagonal& values) {
  set(chosen, old.diagonal, values.diagonal);
  set(chosen, old.beside, values.beside);
}

// The unitary Q = sign Π(I - τᵢvᵢvᵢᴴ).
template <class T>
struct Basis {
  // Row i is vᵢ, which is zero before its entry i.
  Matrix<T> reflectors;
  Vector<T> taus;
  Real sign;

  // Q applied to each row.
  Matrix<T> expand(const Matrix<Real>& coordinates) const {
    auto rows = tabulate(coordinates.rows, taus.size,
                         [&](int r, int i) { return T(sign * coordinates[r][i]); });
    for (int k = taus.size - 1; k >= 0; k--) {
      Span<T> reflector = reflectors[k].from(k);
      for (int r = 0; r < rows.rows; r++) {
        Span<T> x = rows[r].from(k);
        T along = -(taus[k] * dot(reflector, x));
        for (int i = 0; i < x.size; i++) x[i] = plus_product(x[i], along, loaded(reflector[i]));
      }
    }
    return rows;
  }

  Vector<T> expand(const Span<Real>& coordinates) const {
    return expand(tabulate(1, taus.size, [&](int, int i) { return coordinates[i]; })).entries;
  }
};

template <class T>
struct Reduction {
  Tridiagonal tridiagonal;
  Basis<T> basis;
};

// Turns a column into the v of the reflection that clears all but its first entry. Sets τ, and
// returns what is left of that entry.
template <class T>
Real reflect(const Span<T>& column, T& tau) {
  Real length = norm(column), beside = where(real(column[0]) > 0, -length, length);
  Mask needed = length > kEpsilon * kEpsilon;
  T shift = column[0] - T(beside);
  T inverse = where(needed, conj(shift) * (1 / abs2(shift)), T(0));
  for (T& entry : column) entry = entry * inverse;
  column[0] = T(1);
  tau = where(needed, shift * (-1 / beside), T(0));
  return beside;
}

// T and Q, where Q's first column is the unit vector `first`. M's norm should be near 1, and only
// its lower triangle is read.
template <class T>
Reduction<T> tridiagonalize(Matrix<T> m, const Span<T>& first) {
  int size = m.rows;
  Tridiagonal reduced{Vector<Real>(size), Vector<Real>(size, 0)};
  Basis<T> basis{Matrix<T>(size, size, T(0)), Vector<T>(size), 0};
  Vector<T> partner(size);
  for (int k = 0; k < size; k++) {
    Span<T> v = basis.reflectors[k];
    for (int i = k; i < size; i++) v[i] = k == 0 ? first[i] : m[i][k - 1];
    Real beside = reflect(v.from(k), basis.taus[k]);
    (k == 0 ? basis.sign : reduced.beside[k - 1]) = beside;

    // Reflecting both sides subtracts vpᴴ + pvᴴ from M, for a partner p that starts as Mv.
    for (int i = k; i < size; i++) {
      Products<T> sums;
      T own = v[i];
      for (int j = k; j < i; j++) {
        T entry = loaded(m[i][j]);
        sums.add(entry, v[j]);
        partner[j] = plus_product(partner[j], conj(entry), own);
      }
      partner[i] = sums.plain() + own * real(m[i][i]);
    }
    T tau = basis.taus[k];
    Real along = real(dot(v.from(k), partner.from(k))) * abs2(tau) * 0.5;
    for (int i = k; i < size; i++) partner[i] = tau * partner[i] - v[i] * along;
    for (int i = k; i < size; i++) {
      T left = -v[i], right = -partner[i];
      for (int j = k; j <= i; j++) {
        m[i][j] = plus_product(plus_product(m[i][j], left, conj(loaded(partner[j]))), right,
                               conj(loaded(v[j])));
      }
    }
    reduced.diagonal[k] = real(m[k][k]);
  }
  return {std::move(reduced), std::move(basis)};
}

}  // namespace jaxbf
