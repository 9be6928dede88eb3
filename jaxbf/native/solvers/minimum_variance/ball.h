// The worst case over a ball. The twins are ball.py and worst_case.py.
#pragma once

#include "solvers/minimum_variance/secular.h"

namespace jaxbf::minimum_variance {

struct Ball {
  Scaled data;
  Pencil pencil;
  Basis<Complex> basis;

  Ball(Scaled scaled, Real radius) : data(std::move(scaled)) {
    int size = data.size();
    auto [power, reflections] = tridiagonalize(data.matrix, data.center);
    basis = std::move(reflections);
    Mask valid = is_finite(radius) && radius >= 0 && power.exceeds(-rounding(size));
    add_fault(data.fault, !valid, kInvalidInput);
    add_fault(data.fault, data.length == 0, kInfeasible);
    pencil = diagnose(std::move(power), Tridiagonal::identity(size), radius / data.length, 0,
                      rounding(size), data.fault);
  }

  PrimalDual restore(const Span<Real>& coordinates, Real bound) const {
    return {basis.expand(coordinates), bound};
  }

  Real margin(const Span<Complex>& weights) const { return pencil.radius * norm(weights); }
};

inline void worst_case(Trials& trials) {
  Ball ball(Scaled::read(trials), trials.scalar<Real>("radius"));
  solve_secular(ball, ball.pencil.mean_loading(), Stopping::read(trials)).store(trials);
}

}  // namespace jaxbf::minimum_variance
