// Turns an approximate answer to the relaxation into proven bounds. The twin is certificate.py.
#pragma once

#include "numerics/eigh.h"
#include "solvers/max_min/problem.h"

namespace jaxbf::max_min {

struct Relaxation {
  Real bound;
  Vector<Real> user_weights;
  // X's eigenvalues, largest first, and its eigenvectors as rows.
  Vector<Real> values;
  Matrix<Complex> vectors;
  Integer multiplicity, rank, status, iterations;

  Matrix<Complex> matrix() const { return outer_sum(vectors, values); }

  // Fᵀ, for X = FFᴴ.
  Matrix<Complex> factor_rows() const {
    auto roots = tabulate(values.size, [&](int i) { return sqrt(values[i]); });
    return tabulate(values.size, values.size,
                    [&](int i, int j) { return vectors[i][j] * roots[i]; });
  }

  // From the relaxation that a study's methods share.
  static Relaxation read(const Trials& trials) {
    return {trials.scalar<Real>("relaxed.bound"),
            trials.vector<Real>("relaxed.user_weights"),
            trials.vector<Real>("relaxed.values"),
            transposed(trials.matrix<Complex>("relaxed.vectors")),
            trials.scalar<Integer>("relaxed.multiplicity"),
            trials.scalar<Integer>("relaxed.rank"),
            trials.scalar<Integer>("relaxed.status"),
            trials.scalar<Integer>("relaxed.iterations")};
  }

  void store(Trials& trials) const {
    trials.answer(bound, user_weights, values, transposed(vectors), multiplicity, rank, status,
                  iterations);
  }
};

// Gives strong users what X leaves them short of `level`, along their own directions.
inline Matrix<Complex> top_up(const Users& users, Matrix<Complex> relaxed, Real level) {
  relaxed = relaxed * (1 / trace(relaxed));
  Vector<Real> powers = users.powers(relaxed);
  auto deficits = tabulate(users.count(), [&](int i) {
    Real target = square(users.thresholds[i]);
    return where(target * users.count() < 0.1, max(level * target - powers[i], 0), 0);
  });
  relaxed.entries = relaxed.entries + outer_sum(users.directions, deficits).entries;
  return relaxed;
}

// The place of the largest ratio between successive eigenvalues, above a floor.
inline Integer rank_of(const Span<Real>& values) {
  Real floor = values[0] * std::sqrt(kEpsilon);
  auto floored = [&](int i) { return i < values.size ? max(values[i], floor) : floor; };
  return argmax(values.size, [&](int i) { return floored(i) / floored(i + 1); }) + 1;
}

// Removes the eigensolver's choice of phase, so that draws agree between backends.
inline Vector<Complex> with_fixed_phase(const Span<Complex>& vector) {
  return vector *
         conj(phasor(sum(vector.size, [&](int i) { return vector[i] * std::sqrt(i + 1); })));
}

// Checks multipliers y of the users' constraints, and X. Both may have any scale.
inline Relaxation certify(const Users& users, Vector<Real> duals, Matrix<Complex> relaxed,
                          Integer iterations, const Stopping& options) {
  constexpr double kEigenvalueError = 2;
  int count = users.count(), antennas = users.antennas();
  for (int i = 0; i < count; i++) {
    duals[i] = where(users.present(i), max(duals[i], std::pow(kTiny, 0.25)), 0);
  }
  Vector<Real> targets = abs2(users.thresholds);
  duals = duals * (1 / dot(duals, targets));
  Matrix<Complex> weighted = outer_sum(users.directions, duals * (1 / sum(duals)));
  Tridiagonal reduced = tridiagonalize(weighted, first_axis<Complex>(antennas)).tridiagonal;
  Real top = reduced.top();

  Relaxation found;
  found.bound = top * sum(duals) * (1 + kEigenvalueError * (antennas + count) * kEpsilon);
  found.user_weights = duals * targets;
  found.multiplicity = reduced.count_above(top * (1 - by_precision(1e-4, 5e-3)));
  set(!(trace(relaxed) > 0), relaxed, weighted);
  Eigenpairs<Complex> pairs = eigh(top_up(users, std::move(relaxed), found.bound));
  found.values = tabulate(antennas, [&](int i) { return max(pairs.values[antennas - 1 - i], 0); });
  found.values = found.values * (1 / sum(found.values));
  found.vectors = Matrix<Complex>(antennas, antennas);
  for (int i = 0; i < antennas; i++) {
    found.vectors[i].copy(with_fixed_phase(pairs.vectors[antennas - 1 - i]));
  }
  found.rank = rank_of(found.values);

  Matrix<Complex> proof = found.matrix();
  Mask closed =
      users.least(users.powers(proof)) / trace(proof) >= found.bound * (1 - options.tolerance);
  found.status = earned_status(closed, iterations >= options.max_iterations);
  found.iterations = iterations;
  return found;
}

}  // namespace jaxbf::max_min
