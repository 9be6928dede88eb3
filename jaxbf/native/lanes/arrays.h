// Vectors and matrices of lanes, whose sizes are run-time values and the same in every lane.
#pragma once

#include <algorithm>
#include <utility>

#include "lanes/memory.h"
#include "lanes/numbers.h"

namespace jaxbf {

// Entries that belong to something else, such as a matrix's row.
template <class T>
struct Span {
  T* data = nullptr;
  int size = 0;

  T& operator[](int i) const { return data[i]; }
  T& back() const { return data[size - 1]; }
  T* begin() const { return data; }
  T* end() const { return data + size; }
  Span first(int count) const { return {data, count}; }
  Span from(int start) const { return {data + start, size - start}; }
  void copy(const Span& other) const { std::copy_n(other.data, size, data); }
};

// Owns its entries, and is copied by value.
template <class T>
struct Vector : Span<T> {
  Vector() = default;
  explicit Vector(int count)
      : Span<T>{static_cast<T*>(MemoryPool::take(count * sizeof(T))), count} {}
  Vector(int count, T value) : Vector(count) {
    for (T& entry : *this) entry = value;
  }
  Vector(const Span<T>& other) : Vector(other.size) { this->copy(other); }
  Vector(const Vector& other) : Vector(static_cast<const Span<T>&>(other)) {}
  Vector(Vector&& other) noexcept : Span<T>(std::exchange<Span<T>>(other, Span<T>{})) {}
  Vector& operator=(Vector other) noexcept {
    std::swap<Span<T>>(*this, other);
    return *this;
  }
  ~Vector() {
    if (this->data) MemoryPool::give_back(this->data);
  }
};

template <class T>
struct Matrix {
  int rows = 0, columns = 0;
  Vector<T> entries;

  Matrix() = default;
  Matrix(int m, int n) : rows(m), columns(n), entries(m * n) {}
  Matrix(int m, int n, T value) : rows(m), columns(n), entries(m * n, value) {}
  Span<T> operator[](int row) const { return {entries.data + row * columns, columns}; }
};

// The vector of f(i), and the matrix of f(i, j).
template <class F>
auto tabulate(int size, F f) {
  Vector<decltype(f(0))> vector(size);
  for (int i = 0; i < size; i++) vector[i] = f(i);
  return vector;
}

template <class F>
auto tabulate(int rows, int columns, F f) {
  Matrix<decltype(f(0, 0))> matrix(rows, columns);
  for (int i = 0; i < rows; i++) {
    for (int j = 0; j < columns; j++) matrix[i][j] = f(i, j);
  }
  return matrix;
}

// Reductions of f(i) over 0 ≤ i < size.
template <class F>
JAXBF_INLINE auto sum(int size, F f) {
  decltype(f(0)) total(0);
  for (int i = 0; i < size; i++) total += f(i);
  return total;
}

template <class F>
JAXBF_INLINE Real maximum(int size, F f) {
  Real most = -kInfinity;
  for (int i = 0; i < size; i++) most = max(f(i), most);
  return most;
}

template <class F>
JAXBF_INLINE Real minimum(int size, F f) {
  Real least = kInfinity;
  for (int i = 0; i < size; i++) least = min(f(i), least);
  return least;
}

template <class F>
JAXBF_INLINE Mask all_of(int size, F f) {
  Mask all = true;
  for (int i = 0; i < size; i++) all &= f(i);
  return all;
}

template <class F>
JAXBF_INLINE Mask any_of(int size, F f) {
  return !all_of(size, [&](int i) { return !f(i); });
}

// The first place of the largest f(i).
template <class F>
JAXBF_INLINE Integer argmax(int size, F f) {
  Real most = -kInfinity;
  Integer place = 0;
  for (int i = 0; i < size; i++) {
    Real value = f(i);
    set(value > most, place, i);
    set(value > most, most, value);
  }
  return place;
}

// f(place), where each lane has a place of its own.
template <class F>
auto pick(int size, Integer place, F f) {
  auto picked = f(0);
  for (int i = 1; i < size; i++) set(place == i, picked, f(i));
  return picked;
}

template <class T>
void set(Mask chosen, const Span<T>& old, const Span<T>& values) {
  for (int i = 0; i < old.size; i++) set(chosen, old[i], values[i]);
}

template <class T>
void set(Mask chosen, Matrix<T>& old, const Matrix<T>& values) {
  set(chosen, old.entries, values.entries);
}

template <class T>
Vector<T> operator+(const Span<T>& a, const Span<T>& b) {
  return tabulate(a.size, [&](int i) { return a[i] + b[i]; });
}

template <class T>
Vector<T> operator-(const Span<T>& a, const Span<T>& b) {
  return tabulate(a.size, [&](int i) { return a[i] - b[i]; });
}

// Entry by entry, as in NumPy.
template <class T, class U>
Vector<T> operator*(const Span<T>& a, const Span<U>& b) {
  return tabulate(a.size, [&](int i) { return a[i] * b[i]; });
}

template <class T>
Vector<T> operator*(const Span<T>& vector, Real factor) {
  return tabulate(vector.size, [&](int i) { return vector[i] * factor; });
}

inline Vector<Complex> operator*(const Span<Complex>& vector, Complex factor) {
  return tabulate(vector.size, [&](int i) { return vector[i] * factor; });
}

template <class T>
Matrix<T> operator*(Matrix<T> matrix, Real factor) {
  for (T& entry : matrix.entries) entry = entry * factor;
  return matrix;
}

template <class T>
T sum(const Span<T>& vector) {
  return sum(vector.size, [&](int i) { return vector[i]; });
}

inline Real maximum(const Span<Real>& vector) {
  return maximum(vector.size, [&](int i) { return vector[i]; });
}

inline Real minimum(const Span<Real>& vector) {
  return minimum(vector.size, [&](int i) { return vector[i]; });
}

template <class T>
Mask is_finite(const Span<T>& vector) {
  return all_of(vector.size, [&](int i) { return is_finite(vector[i]); });
}

template <class T>
Real peak(const Span<T>& vector) {
  return maximum(vector.size, [&](int i) { return peak(vector[i]); });
}

}  // namespace jaxbf
