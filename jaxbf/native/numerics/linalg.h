// Products and norms. The twin is numerics/linalg.py.
#pragma once

#include "lanes/arrays.h"

namespace jaxbf {

// Σ conj(aᵢ) bᵢ, over a's entries.
JAXBF_INLINE Real dot(const Span<Real>& a, const Span<Real>& b) {
  return sum(a.size, [&](int i) { return a[i] * b[i]; });
}

// The four sums that a complex product needs. Kept apart, none waits for another.
struct PartialSums {
  Real real_real = 0, imag_imag = 0, real_imag = 0, imag_real = 0;

  JAXBF_INLINE PartialSums(const Span<Complex>& a, const Span<Complex>& b) {
    for (int i = 0; i < a.size; i++) {
      real_real += a[i].re * b[i].re;
      imag_imag += a[i].im * b[i].im;
      real_imag += a[i].re * b[i].im;
      imag_real += a[i].im * b[i].re;
    }
  }
};

JAXBF_INLINE Complex dot(const Span<Complex>& a, const Span<Complex>& b) {
  PartialSums sums(a, b);
  return {sums.real_real + sums.imag_imag, sums.real_imag - sums.imag_real};
}

// Σ aᵢbᵢ, with no conjugate.
JAXBF_INLINE Real plain_dot(const Span<Real>& a, const Span<Real>& b) { return dot(a, b); }
JAXBF_INLINE Complex plain_dot(const Span<Complex>& a, const Span<Complex>& b) {
  PartialSums sums(a, b);
  return {sums.real_real - sums.imag_imag, sums.real_imag + sums.imag_real};
}

template <class T>
Vector<Real> abs2(const Span<T>& vector) {
  return tabulate(vector.size, [&](int i) { return abs2(vector[i]); });
}

inline Vector<Complex> phasors(const Span<Complex>& vector) {
  return tabulate(vector.size, [&](int i) { return phasor(vector[i]); });
}

template <class T>
Real squared_norm(const Span<T>& vector) {
  return sum(vector.size, [&](int i) { return abs2(vector[i]); });
}

template <class T>
Real norm(const Span<T>& vector) {
  return sqrt(squared_norm(vector));
}

template <class T>
Vector<T> normalize(const Span<T>& vector) {
  return vector * (1 / norm(vector));
}

// The first column of the identity.
template <class T>
Vector<T> first_axis(int size) {
  return tabulate(size, [](int i) { return T(Real(i == 0)); });
}

template <class T>
Matrix<T> identity(int size) {
  return tabulate(size, size, [](int i, int j) { return T(Real(i == j)); });
}

template <class T>
Matrix<T> transposed(const Matrix<T>& m) {
  return tabulate(m.columns, m.rows, [&](int i, int j) { return m[j][i]; });
}

template <class T>
Matrix<T> adjoint(const Matrix<T>& m) {
  return tabulate(m.columns, m.rows, [&](int i, int j) { return conj(m[j][i]); });
}

template <class T>
Real trace(const Matrix<T>& m) {
  return sum(m.rows, [&](int i) { return real(m[i][i]); });
}

template <class T>
Matrix<T> add_diagonal(Matrix<T> m, Real amount) {
  for (int i = 0; i < m.rows; i++) m[i][i] += T(amount);
  return m;
}

// The Hermitian matrix whose lower triangle is f(i, j).
template <class F>
auto hermitian(int size, F f) {
  Matrix<decltype(f(0, 0))> m(size, size);
  for (int i = 0; i < size; i++) {
    for (int j = 0; j <= i; j++) {
      m[i][j] = f(i, j);
      m[j][i] = conj(m[i][j]);
    }
    m[i][i] = real(m[i][i]);
  }
  return m;
}

// (M + Mᴴ) / 2.
template <class T>
Matrix<T> hermitian_part(const Matrix<T>& m) {
  return hermitian(m.rows, [&](int i, int j) { return (m[i][j] + conj(m[j][i])) * 0.5; });
}

// Mv.
template <class T>
Vector<T> matvec(const Matrix<T>& m, const Span<T>& vector) {
  return tabulate(m.rows, [&](int i) { return plain_dot(m[i], vector); });
}

// The inner product of each row with the vector: conj(M) v.
template <class T>
Vector<T> project(const Matrix<T>& rows, const Span<T>& vector) {
  return tabulate(rows.rows, [&](int i) { return dot(rows[i], vector); });
}

// Σ cᵢ rowᵢ.
template <class T>
Vector<T> combine(const Matrix<T>& rows, const Span<T>& coefficients) {
  return tabulate(rows.columns, [&](int j) {
    T total(0);
    for (int i = 0; i < rows.rows; i++) total = plus_product(total, coefficients[i], rows[i][j]);
    return total;
  });
}

// wᴴMw, for a Hermitian M.
template <class T>
Real quadratic(const Matrix<T>& m, const Span<T>& w) {
  return sum(w.size, [&](int i) { return inner(w[i], plain_dot(m[i], w)); });
}

// ABᵀ, whose sums run along rows of both.
template <class T>
Matrix<T> times_transposed(const Matrix<T>& a, const Matrix<T>& b) {
  return tabulate(a.rows, b.rows, [&](int i, int j) { return plain_dot(a[i], b[j]); });
}

template <class T>
Matrix<T> matmul(const Matrix<T>& a, const Matrix<T>& b) {
  return times_transposed(a, transposed(b));
}

// The inner products rowᵢᴴ rowⱼ.
template <class T>
Matrix<T> gram(const Matrix<T>& rows) {
  return hermitian(rows.rows, [&](int i, int j) { return dot(rows[i], rows[j]); });
}

// Σ weightᵢ rowᵢ rowᵢᴴ, with each row taken as a column vector.
template <class T>
Matrix<T> outer_sum(const Matrix<T>& rows, const Span<Real>& weights) {
  Matrix<T> plain = transposed(rows);
  auto weighted =
      tabulate(rows.columns, rows.rows, [&](int i, int k) { return plain[i][k] * weights[k]; });
  return hermitian(rows.columns, [&](int i, int j) { return dot(plain[j], weighted[i]); });
}

}  // namespace jaxbf
