// MVDR, and MVDR within the sources' subspace. The twins are in solvers/baselines/.
#pragma once

#include "solvers/minimum_variance/problem.h"

namespace jaxbf::minimum_variance {

// MVDR's set of responses is a single point.
struct Point {
  Scaled data;

  Real margin(const Span<Complex>&) const { return 0; }
};

// One solve needs no reduction, so this factorises the covariance where its twin reduces it.
inline void mvdr(Trials& trials) {
  Point problem{Scaled::read(trials)};
  Scaled& data = problem.data;
  if (trials.has("loading")) {
    Real loading = trials.scalar<Real>("loading");
    add_fault(data.fault, !(is_finite(loading) && loading >= 0), kInvalidInput);
    Real share = where(loading > 0, loading / (data.unit + loading), 0);
    data.matrix = add_diagonal(std::move(data.matrix) * (1 - share), share);
    data.unit += loading;
  }
  Mask definite =
      Cholesky<Complex>(add_diagonal(data.matrix, -rounding(data.size()))).is_positive();
  if (any(!definite))
    add_fault(data.fault, !definite && !is_semidefinite(data.matrix), kInvalidInput);
  add_fault(data.fault, data.length == 0, kInfeasible);
  add_fault(data.fault, !definite, kSingular);
  Vector<Complex> weights = Cholesky<Complex>(data.matrix).solve(data.center);
  Real bound = 1 / dot(data.center, weights).re;
  judge(problem, {std::move(weights), bound}, trials.scalar<Real>("tolerance")).store(trials);
}

// Scales weights so that wᴴa = 1. There is no bound, so only that constraint can be checked.
inline Solution with_unit_gain(const Scaled& data, const Span<Complex>& direction) {
  Complex gain = dot(data.center, direction);
  Real size = abs(gain);
  Vector<Complex> weights = direction * (conj(gain) * (1 / size)) * (1 / size);
  Real violation = abs(dot(data.center, weights) - Complex(1));
  Real objective = data.unit / data.length / data.length * max(quadratic(data.matrix, weights), 0);
  Integer status = earned_status(violation <= std::pow(kEpsilon, 0.4), false);
  status = settle(status, data.fault, is_finite(objective));
  return {weights * (1 / data.length), objective, kNan, status, 0, violation};
}

inline void eigenspace(Trials& trials) {
  Scaled data = Scaled::read(trials);
  Integer sources = trials.scalar<Integer>("sources");
  int size = data.size();
  // In a basis that begins with the presumed response, all the rest is real.
  Reduction<Complex> reduced = tridiagonalize(data.matrix, data.center);
  Eigenpairs<Real> pairs = eigh(reduced.tridiagonal);
  auto kept = [&](int i) { return size - 1 - i < sources; };
  auto projection = tabulate(size, [&](int i) { return where(kept(i), pairs.vectors[i][0], 0); });
  Real separation =
      minimum(size, [&](int i) { return where(kept(i), pairs.values[i], kInfinity); }) -
      maximum(size, [&](int i) { return where(kept(i), 0, pairs.values[i]); });

  double level = rounding(size);
  add_fault(data.fault, data.length == 0, kInfeasible);
  add_fault(data.fault, pairs.values[0] < -level || sources > size, kInvalidInput);
  add_fault(data.fault, separation <= level, kSingular);
  add_fault(data.fault, squared_norm(projection) <= level * level, kInfeasible);
  auto shares =
      tabulate(size, [&](int i) { return projection[i] / where(kept(i), pairs.values[i], 1); });
  with_unit_gain(data, reduced.basis.expand(combine(pairs.vectors, shares))).store(trials);
}

}  // namespace jaxbf::minimum_variance
