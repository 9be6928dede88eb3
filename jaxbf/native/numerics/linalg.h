// Products and norms. The twin is numerics/linalg.py.
#pragma once

#include "lanes/arrays.h"

namespace jaxbf {

// A running sum of products aᵢbᵢ.
template <class T>
struct Products {
  Real total = 0;

  JAXBF_INLINE void add(Real a, Real b) { total += a * b; }
  JAXBF_INLINE Real plain() const { return total; }
  JAXBF_INLINE Real conjugated() const { return total; }
};

// Complex ones need four sums. Kept apart, none waits for another.
template <>
struct Products<Complex> {
  Real real_real = 0, imag_imag = 0, real_imag = 0, imag_real = 0;

  JAXBF_INLINE void add(Complex a, Complex b) {
    a = loaded(a);
    b = loaded(b);
    real_real += a.re * b.re;
    imag_imag += a.im * b.im;
    real_imag += a.re * b.im;
    imag_real += a.im * b.re;
  }
  JAXBF_INLINE Complex plain() const { return {real_real - imag_imag, real_imag + imag_real}; }
  JAXBF_INLINE Complex conjugated() const { return {real_real + imag_imag, real_imag - imag_real}; }
};

// Over a's entries.
template <class T>
JAXBF_INLINE Products<T> products(const Span<T>& a, const Span<T>& b) {
  Products<T> sums;
  for (int i = 0; i < a.size; i++) sums.add(a[i], b[i]);
  return sums;
}

// Σ conj(aᵢ) bᵢ.
template <class T>
JAXBF_INLINE T dot(const Span<T>& a, const Span<T>& b) {
  return products(a, b).conjugated();
}

// Σ aᵢbᵢ.
template <class T>
JAXBF_INLINE T plain_dot(const Span<T>& a, const Span<T>& b) {
  return products(a, b).plain();
}

// Calls `use(i, products)` for the vector with each row i from `first` up to `last`. Rows go in
// pairs, which share the vector's loads and give the processor twice the sums to work on at once.
template <class T, class Use>
JAXBF_INLINE void for_each_row(const Matrix<T>& m, int first, int last, Span<T> vector, Use use) {
  for (; first + 1 < last; first += 2) {
    Products<T> upper, lower;
    const T *one = m[first].data, *other = m[first + 1].data;
    for (int k = 0; k < vector.size; k++) {
      T entry = loaded(vector[k]);
      upper.add(one[k], entry);
      lower.add(other[k], entry);
    }
    use(first, upper);
    use(first + 1, lower);
  }
  if (first < last) use(first, products(m[first].first(vector.size), vector));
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
  Vector<T> image(m.rows);
  for_each_row(m, 0, m.rows, vector, [&](int i, const auto& sums) { image[i] = sums.plain(); });
  return image;
}

// The inner product of each row with the vector: conj(M) v.
template <class T>
Vector<T> project(const Matrix<T>& rows, const Span<T>& vector) {
  Vector<T> image(rows.rows);
  for_each_row(rows, 0, rows.rows, vector,
               [&](int i, const auto& sums) { image[i] = sums.conjugated(); });
  return image;
}

// Σ cᵢ rowᵢ.
template <class T>
Vector<T> combine(const Matrix<T>& rows, const Span<T>& coefficients) {
  return tabulate(rows.columns, [&](int j) {
    Products<T> sums;
    for (int i = 0; i < rows.rows; i++) sums.add(coefficients[i], rows[i][j]);
    return sums.plain();
  });
}

// wᴴMw, from the lower triangle of a Hermitian M.
template <class T>
Real quadratic(const Matrix<T>& m, const Span<T>& w) {
  return sum(w.size, [&](int i) {
    return inner(w[i], w[i] * real(m[i][i]) + plain_dot(m[i].first(i), w) * 2);
  });
}

// ABᵀ, whose sums run along rows of both.
template <class T>
Matrix<T> times_transposed(const Matrix<T>& a, const Matrix<T>& b) {
  Matrix<T> product(a.rows, b.rows);
  for (int i = 0; i < a.rows; i++) {
    for_each_row(b, 0, b.rows, a[i],
                 [&](int j, const auto& sums) { product[i][j] = sums.plain(); });
  }
  return product;
}

template <class T>
Matrix<T> matmul(const Matrix<T>& a, const Matrix<T>& b) {
  return times_transposed(a, transposed(b));
}

// The inner products aᵢᴴbⱼ of two matrices' rows, where those form a Hermitian matrix.
template <class T>
Matrix<T> gram(const Matrix<T>& a, const Matrix<T>& b) {
  Matrix<T> product(a.rows, a.rows);
  for (int j = 0; j < a.rows; j++) {
    for_each_row(a, j, a.rows, b[j], [&](int i, const auto& sums) {
      product[i][j] = sums.conjugated();
      product[j][i] = conj(product[i][j]);
    });
    product[j][j] = real(product[j][j]);
  }
  return product;
}

template <class T>
Matrix<T> gram(const Matrix<T>& rows) {
  return gram(rows, rows);
}

// Σ weightᵢ rowᵢ rowᵢᴴ, with each row taken as a column vector.
template <class T>
Matrix<T> outer_sum(const Matrix<T>& rows, const Span<Real>& weights) {
  Matrix<T> columns = adjoint(rows);
  return gram(columns, tabulate(rows.columns, rows.rows,
                                [&](int i, int k) { return columns[i][k] * weights[k]; }));
}

}  // namespace jaxbf
