// Both semidefinite relaxations, by a barrier method on their duals. The twin is interior.py.
#pragma once

#include "numerics/cholesky.h"
#include "solvers/max_min/certificate.h"

namespace jaxbf::max_min::interior {

constexpr double kNearPath = 0.6;
constexpr double kShrink = 0.05;
constexpr double kMargin = 3;

// Relative steps in y for the current weight, and for each unit of further weight.
struct Newton {
  Vector<Real> centring, tangent;
  Real decrement;
  // The relative step in λ is -shares · step.
  Vector<Real> shares;
};

// For columns V = √yᵢ uᵢ and S = I - VVᴴ: S⁻¹, the columns of S⁻¹V as rows, and VᴴS⁻¹V.
struct Whitened {
  Matrix<Complex> inverse, images, couplings;
};

struct Barrier {
  const Users& users;
  bool second_form;
  Matrix<Complex> overlaps = gram(users.directions);
  Vector<Real> targets = abs2(users.thresholds);
  Real parameter =
      users.antennas() + sum(users.count(), [&](int i) { return where(users.present(i), 1, 0); });

  // The relative duality gap on the central path, times the objective's weight.
  Real weighted_gap(const Span<Real>& duals) const {
    Real value = dot(duals, targets);
    return parameter * (second_form ? value : 1 / value);
  }

  Whitened whiten(const Span<Real>& duals) const {
    auto roots = tabulate(duals.size, [&](int i) { return sqrt(duals[i]); });
    auto columns = tabulate(users.count(), users.antennas(),
                            [&](int i, int j) { return users.directions[i][j] * roots[i]; });
    Matrix<Complex> slack = add_diagonal(outer_sum(columns, Vector<Real>(duals.size, -1)), 1);
    Matrix<Complex> inverse = Cholesky<Complex>(std::move(slack)).inverse();
    Matrix<Complex> images = times_transposed(columns, inverse);
    Matrix<Complex> couplings = gram(columns, images);
    return {std::move(inverse), std::move(images), std::move(couplings)};
  }

  // VᴴS⁻¹V, which is also (I - VᴴV)⁻¹ - I. The smaller of the two matrices is inverted.
  Matrix<Complex> couplings(const Span<Real>& duals) const {
    if (users.count() > users.antennas()) return whiten(duals).couplings;
    auto roots = tabulate(duals.size, [&](int i) { return sqrt(duals[i]); });
    auto negated = hermitian(duals.size,
                             [&](int i, int j) { return overlaps[i][j] * -(roots[i] * roots[j]); });
    return add_diagonal(Cholesky<Complex>(add_diagonal(std::move(negated), 1)).inverse(), -1);
  }

  Newton newton(const Span<Real>& duals, const Matrix<Complex>& couplings, Real weight) const {
    int count = duals.size;
    auto gradient =
        tabulate(count, [&](int i) { return couplings[i][i].re - where(users.present(i), 1, 0); });
    auto hessian = hermitian(count, [&](int i, int j) { return abs2(couplings[i][j]); });
    // The ridge keeps it positive when more users bind than X's rank can tell apart.
    for (int i = 0; i < count; i++) hessian[i][i] += 1 + 4 * kEpsilon * hessian[i][i];
    Vector<Real> pull = duals * targets, shares(count, 0);
    if (second_form) {
      // λ is eliminated through the constraint on Σ bᵢ²μᵢ.
      Real to_shares = 1 / sum(pull);
      shares = pull * to_shares;
      Vector<Real> halfway = gradient + shares * (parameter / 2);
      for (int i = 0; i < count; i++) {
        for (int j = 0; j <= i; j++)
          hessian[i][j] += shares[i] * halfway[j] + shares[j] * halfway[i];
      }
      gradient = gradient + shares * parameter;
      pull = shares * to_shares;
    }
    Vector<Real> descent = pull * weight - gradient;
    Cholesky<Real> factors(std::move(hessian));
    Vector<Real> centring = factors.solve(descent);
    Real decrement = sqrt(abs(dot(centring, descent)));
    return {std::move(centring), factors.solve(pull), decrement, std::move(shares)};
  }

  // X, up to scale: S⁻¹ corrected by a Newton step, which makes it meet the constraints.
  Matrix<Complex> primal(const Span<Real>& duals, Real weight) const {
    Whitened at = whiten(duals);
    Newton step = newton(duals, at.couplings, weight);
    Matrix<Complex> relaxed = outer_sum(at.images, step.centring);
    relaxed.entries = relaxed.entries + at.inverse.entries * (1 + dot(step.shares, step.centring));
    // Far from the path the correction is no guide, and on the boundary there is no S⁻¹.
    set(!(step.decrement < 1), relaxed, at.inverse);
    if (Mask lost = !is_finite(relaxed.entries); any(lost)) {
      set(lost, relaxed, outer_sum(users.directions, duals));
    }
    return relaxed;
  }
};

inline Relaxation solve(const Users& users, const Stopping& options, bool second_form) {
  Barrier barrier{users, second_form};
  int count = users.count();
  // The last strictly feasible point, which Gershgorin's theorem gives at first, and the relative
  // step from it to try next.
  auto duals = tabulate(count, [&](int i) {
    return 0.7 / max(sum(count, [&](int j) { return sqrt(abs2(barrier.overlaps[i][j])); }), 1);
  });
  Vector<Real> change(count, 0);
  Real weight = barrier.weighted_gap(duals);
  Integer iterations = 0;

  for (Mask running = iterations < options.max_iterations; any(running);) {
    auto trial = tabulate(count, [&](int i) { return duals[i] * (1 + change[i]); });
    Newton newton = barrier.newton(trial, barrier.couplings(trial), weight);
    Real gap = barrier.weighted_gap(trial) / weight;
    Mask last_point = gap * kMargin <= options.tolerance * 1.5;
    Mask predict = newton.decrement < kNearPath && !last_point;
    Real shrink = where(predict, max(kShrink, options.tolerance / (gap * kMargin)), 1);
    // A step is feasible while its reach is below 1, and good well before that.
    Real towards_cone = sqrt(abs(square(newton.decrement) - squared_norm(newton.centring)));
    Real reach = max(towards_cone, -minimum(newton.centring));
    Vector<Real> step = newton.centring * (1 / (1 + 1.2 * max(reach - 0.5, 0))) +
                        newton.tangent * (weight * (1 - shrink));

    Mask accepted = running && is_finite(newton.decrement);
    change = change * 0.7;
    set(accepted, change, step * (1 / (1 - dot(newton.shares, step))));
    set(accepted, duals, trial);
    set(accepted, weight, weight / shrink);
    iterations += one_if(running);
    running &= !(last_point && newton.decrement < 0.3) && iterations < options.max_iterations;
  }
  return certify(users, duals, barrier.primal(duals, weight), iterations, options);
}

}  // namespace jaxbf::max_min::interior
