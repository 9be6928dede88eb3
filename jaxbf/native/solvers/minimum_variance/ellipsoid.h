// The worst case over an ellipsoid, whitened by R + P. The twins are ellipsoid.py and rmvb.py.
#pragma once

#include "solvers/minimum_variance/secular.h"

namespace jaxbf::minimum_variance {

// The real parts and then the imaginary ones, and back.
inline Vector<Real> stack(const Span<Complex>& z) {
  return tabulate(2 * z.size, [&](int i) { return i < z.size ? z[i].re : z[i - z.size].im; });
}

inline Vector<Complex> unstack(const Span<Real>& x) {
  return tabulate(x.size / 2, [&](int i) { return Complex(x[i], x[i + x.size / 2]); });
}

// How far the reduction of so many rows is taken to move P.
inline double thickness(int rows) { return 2 * std::sqrt(rows) * kEpsilon; }

// x = (AAᵀ + δ²I)⁻¹c for a δ near rounding, if its least gain is positive; and otherwise zero.
// Squaring A would hide its thinnest axes, so the factors come from orthogonalising [A, δI].
inline Vector<Real> narrow_weights(const Span<Real>& center, const Matrix<Real>& axes) {
  int size = axes.rows, count = axes.columns;
  Real largest = peak(axes.entries), shrink = 1 / where(largest > 0, largest, 1);
  Real extent = 1 + largest * sqrt(max(eigh(gram(axes * shrink)).values.back(), 0));
  auto rows = tabulate(size, count + size, [&](int i, int j) {
    return j < count ? axes[i][j] / extent : Real(j - count == i ? std::pow(kEpsilon, 0.75) : 0);
  });
  Cholesky<Real> factors(identity<Real>(size));
  for (int k = 0; k < size; k++) {
    factors.reciprocals[k] = 1 / squared_norm(rows[k]);
    for (int i = k + 1; i < size; i++) {
      factors.lower[i][k] = dot(rows[k], rows[i]) * factors.reciprocals[k];
      rows[i].copy(rows[i] - rows[k] * factors.lower[i][k]);
    }
  }
  Vector<Real> weights = unit_vector(factors.solve(center)).first;
  Real gain = dot(weights, center) - norm(combine(axes, weights));
  return weights * where(gain > thickness(size) * extent, 1, 0);
}

struct Whitened {
  Scaled data;
  Pencil pencil;
  Basis<Real> basis;
  // A, in the units of `data`.
  Matrix<Real> axes;
  // Of R + P.
  Cholesky<Real> root;
  Real whitened_length;
  // Feasible weights, if the origin is too near the set for the pencil to tell; else zero.
  Vector<Real> narrow;

  Mask is_narrow() const { return peak(narrow) != 0; }

  PrimalDual restore(const Span<Real>& coordinates, Real bound) const {
    Vector<Real> stacked = root.solve_upper(basis.expand(coordinates));
    set(is_narrow(), stacked, narrow);
    return {unstack(stacked), where(is_narrow(), 0, bound / square(whitened_length))};
  }

  Real margin(const Span<Complex>& weights) const { return norm(combine(axes, stack(weights))); }
};

inline Whitened whiten_ellipsoid(Scaled data, Matrix<Real> axes) {
  int elements = data.size(), size = 2 * elements;
  Mask finite = is_finite(axes.entries),
       usable = finite && data.length > 0 && is_finite(data.length);
  Real to_unit = 1 / data.length;
  for (Real& entry : axes.entries) entry = where(usable, entry * to_unit, 0);
  Real largest = peak(axes.entries);
  Matrix<Real> weighted = axes * (1 / where(largest > 0, largest, 1));
  Real widest = sqrt(maximum(size, [&](int i) { return squared_norm(weighted[i]); }));

  double level = rounding(elements);
  Real pivot = least_pivot(data.matrix, level);
  // A heavier P makes a flat ellipsoid thinner, but rounds R's smallest eigenvalues away.
  Real weight = fmax(pivot * std::pow(kEpsilon, -0.125), 1);
  weighted = std::move(weighted) * (weight / where(largest > 0, widest, 1));
  Matrix<Real> total = hermitian(size, [&](int i, int j) {
    Complex entry = data.matrix[i % elements][j % elements];
    return (i / elements == j / elements ? entry.re : entry.im) + dot(weighted[i], weighted[j]);
  });
  Mask unique = least_pivot(total, -level) > 0;
  // Feasibility does not depend on R, so where R + P is singular, R + I can decide it.
  Cholesky<Real> root(add_diagonal(std::move(total), where(unique, 0, 1)));

  Vector<Real> center = stack(data.center);
  Matrix<Real> whitened_center =
      root.whiten(tabulate(1, size, [&](int, int i) { return center[i]; }));
  auto [first, whitened_length] = unit_vector(whitened_center.entries);
  auto [shape, basis] = tridiagonalize(gram(transposed(root.whiten(transposed(weighted)))), first);
  add_fault(data.fault, !(finite && pivot > 0), kInvalidInput);
  add_fault(data.fault, data.length == 0, kInfeasible);
  Mask sound = data.fault == kNoFault;
  Real radius = largest * widest / (weight * whitened_length);
  Pencil pencil = diagnose(shape.affine(-1, 1), shape.affine(1, thickness(size)), radius,
                           thickness(size), level, data.fault);

  Vector<Real> narrow(size, 0);
  if (Mask doubtful = sound && data.fault == kInfeasible; any(doubtful)) {
    set(doubtful, narrow, narrow_weights(center, axes));
    set(peak(narrow) != 0, data.fault, kNoFault);
  }
  add_fault(data.fault, !unique, kSingular);
  data.error_growth = 1 + square(weight);
  return {std::move(data), std::move(pencil), std::move(basis), std::move(axes),
          std::move(root), whitened_length,   std::move(narrow)};
}

inline void rmvb(Trials& trials) {
  Scaled data(trials.matrix<Complex>("covariance"), unstack(trials.vector<Real>("center")));
  Whitened problem = whiten_ellipsoid(std::move(data), trials.matrix<Real>("factor"));
  solve_secular(problem, lower_bound(problem.pencil), Stopping::read(trials)).store(trials);
}

}  // namespace jaxbf::minimum_variance
