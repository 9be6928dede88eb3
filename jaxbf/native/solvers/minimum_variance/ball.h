// The worst case over a ball, and MVDR, whose ball is a point. The twins are ball.py,
// worst_case.py and baselines/mvdr.py.
#pragma once

#include "solvers/minimum_variance/secular.h"

namespace jaxbf::minimum_variance {

struct Ball {
  Scaled data;
  Pencil pencil;
  Basis<Complex> basis;

  // With a loading, only the sum must be semidefinite.
  Ball(const Trials& trials, Real radius)
      : data(trials.matrix<Complex>("covariance"), trials.vector<Complex>("steering")) {
    int size = data.size();
    auto [power, reflections] = tridiagonalize(data.matrix, data.center);
    basis = std::move(reflections);
    Mask valid = is_finite(radius) && radius >= 0;
    if (trials.has("loading")) {
      Real loading = trials.scalar<Real>("loading");
      valid &= is_finite(loading) && loading >= 0;
      Real share = where(loading > 0, loading / (data.unit + loading), 0);
      data.matrix = add_diagonal(std::move(data.matrix) * (1 - share), share);
      data.unit += loading;
      power = power.affine(1 - share, share);
    }
    add_fault(data.fault, !(valid && power.exceeds(-rounding(size))), kInvalidInput);
    add_fault(data.fault, data.length == 0, kInfeasible);
    pencil = diagnose(std::move(power), Tridiagonal::identity(size), radius / data.length, 0,
                      rounding(size), data.fault);
    data.error_growth = std::max(1.0, std::sqrt(size) / 2);
  }

  PrimalDual restore(const Span<Real>& coordinates, Real bound) const {
    return {basis.expand(coordinates), bound};
  }

  Real margin(const Span<Complex>& weights) const { return pencil.radius * norm(weights); }
};

inline void worst_case(Trials& trials) {
  Ball ball(trials, trials.scalar<Real>("radius"));
  solve_secular(ball, ball.pencil.mean_loading(), Stopping::read(trials)).store(trials);
}

inline void mvdr(Trials& trials) {
  Ball ball(trials, 0);
  Vector<Real> coordinates = ball.pencil.power.first_inverse_column();
  PrimalDual answer = ball.restore(coordinates, 1 / coordinates[0]);
  judge(ball, answer, trials.scalar<Real>("tolerance")).store(trials);
}

}  // namespace jaxbf::minimum_variance
