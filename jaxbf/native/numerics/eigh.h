// The eigenpairs of a Hermitian matrix, by the QL algorithm with implicit shifts on its tridiagonal
// form (Dubrulle, Martin and Wilkinson, "The Implicit QL Algorithm").
#pragma once

#include "numerics/tridiagonal.h"

namespace jaxbf {

template <class T>
struct Eigenpairs {
  // Ascending, and NaN unless the matrix is finite.
  Vector<Real> values;
  // Row i is the eigenvector of value i.
  Matrix<T> vectors;
};

// One sweep of rotations, which drives `beside[top]` towards zero. Each lane sweeps only its own
// block, which is the rows from `top` that are `coupled` to the next.
inline void sweep(Tridiagonal& t, const Matrix<Real>& vectors, int top, const Span<Mask>& coupled) {
  Span<Real> d = t.diagonal, e = t.beside;
  Real half_gap = (d[top + 1] - d[top]) / (2 * e[top]), reach = sqrt(square(half_gap) + 1);
  Real shift = d[top] - e[top] / (half_gap + where(half_gap < 0, -reach, reach));
  Real sine = 0, cosine = 1, moved = 0, lead = 0;
  for (int i = t.size() - 2; i >= top; i--) {
    Mask inside = coupled[i], starts = inside && !coupled[i + 1];
    if (!any(inside)) continue;
    set(starts, lead, d[i + 1] - shift);
    set(starts, sine, 1);
    Real bulge = sine * e[i], kept = cosine * e[i];
    Real squared = square(bulge) + square(lead), length = sqrt(squared);
    Mask turns = inside && squared > kTiny / kEpsilon;
    Real reciprocal = 1 / length;
    sine = where(turns, bulge * reciprocal, 0);
    cosine = where(turns, lead * reciprocal, 1);
    set(inside, e[i + 1], where(starts, 0, length));

    Real below = d[i + 1] - moved, mixed = (d[i] - below) * sine + 2 * cosine * kept;
    moved = sine * mixed;
    set(inside, d[i + 1], below + moved);
    lead = cosine * mixed - kept;
    Span<Real> upper = vectors[i], lower = vectors[i + 1];
    for (int k = 0; k < upper.size; k++) {
      Real a = loaded(upper[k]), b = loaded(lower[k]);
      upper[k] = cosine * a - sine * b;
      lower[k] = sine * a + cosine * b;
    }
  }
  set(coupled[top], d[top], d[top] - moved);
  set(coupled[top], e[top], lead);
}

inline void sort_ascending(Eigenpairs<Real>& pairs) {
  Span<Real> values = pairs.values;
  for (int i = 0; i < values.size; i++) {
    for (int j = i + 1; j < values.size; j++) {
      Mask disordered = values[j] < values[i];
      if (!any(disordered)) continue;
      exchange(disordered, values[i], values[j]);
      Span<Real> earlier = pairs.vectors[i], later = pairs.vectors[j];
      for (int k = 0; k < earlier.size; k++) exchange(disordered, earlier[k], later[k]);
    }
  }
}

// T's norm should be near 1.
inline Eigenpairs<Real> eigh(Tridiagonal t) {
  constexpr int kMostSweeps = 60;
  int size = t.size();
  Matrix<Real> vectors = identity<Real>(size);
  Vector<Mask> coupled(size, false);
  Mask failed = false;
  for (int top = 0; top < size - 1; top++) {
    for (int sweeps = 0; sweeps <= kMostSweeps; sweeps++) {
      Mask joined = true;
      for (int i = top; i < size - 1; i++) {
        Real neighbours = abs(t.diagonal[i]) + abs(t.diagonal[i + 1]) + kEpsilon;
        coupled[i] = joined = joined && abs(t.beside[i]) > kEpsilon / 4 * neighbours;
      }
      if (!any(coupled[top])) break;
      sweep(t, vectors, top, coupled);
    }
    failed |= coupled[top];
  }
  Eigenpairs<Real> pairs{t.diagonal * where(failed, kNan, 1), std::move(vectors)};
  sort_ascending(pairs);
  return pairs;
}

// Of the matrix's Hermitian part.
template <class T>
Eigenpairs<T> eigh(const Matrix<T>& matrix) {
  Real largest = peak(matrix.entries), unit = where(largest > 0, largest, 1);
  Real shrink = where(is_finite(largest), 1 / unit, kNan);
  Reduction<T> reduced =
      tridiagonalize(hermitian_part(matrix * shrink), first_axis<T>(matrix.rows));
  Eigenpairs<Real> pairs = eigh(std::move(reduced.tridiagonal));
  set(!is_finite(pairs.values), reduced.basis.sign, kNan);
  return {pairs.values * unit, reduced.basis.expand(pairs.vectors)};
}

}  // namespace jaxbf
