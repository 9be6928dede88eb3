// The dual of the SDP: minimise tr DW subject to uₘᴴWuₘ - κₘ tr W ≥ cₘ and W ⪰ 0. The twin is
// barrier.py.
#pragma once

#include "solvers/covariance.h"

namespace jaxbf::multi_ball::barrier {

constexpr int kMostSteps = 400;
constexpr double kGrowth = 10;

// D's diagonal, the uₘ, the κₘ and the cₘ.
struct Sdp {
  Vector<Real> spectrum;
  Matrix<Complex> directions;
  Vector<Real> penalties, targets;
};

// The last strictly feasible y, whose `value` bounds the SDP's from below.
struct Dual {
  Vector<Real> variables;
  Real value;
  // The relative step to try next.
  Vector<Real> change;
  Real weight;
  Mask done;
  Integer steps = 0;
};

// Relative steps to the path and along it. A step stays feasible while its reach is below 1.
struct Newton {
  Vector<Real> centring, tangent;
  Real decrement, reach;
};

inline Newton newton(const Sdp& sdp, const Span<Real>& duals, Real weight) {
  int count = duals.size;
  Matrix<Complex> slack = outer_sum(sdp.directions, duals * -1);
  for (int i = 0; i < slack.rows; i++)
    slack[i][i].re += dot(duals, sdp.penalties) + sdp.spectrum[i];
  Matrix<Complex> inverse = Cholesky<Complex>(std::move(slack)).inverse();
  Matrix<Complex> images = times_transposed(sdp.directions, inverse);
  Matrix<Complex> couplings = gram(sdp.directions, images);
  Real energy = squared_norm(inverse.entries), total = trace(inverse);
  auto lengths = tabulate(
      count, [&](int m) { return squared_norm(images[m]) - sdp.penalties[m] * energy / 2; });
  auto curvature = hermitian(count, [&](int m, int n) {
    Real cross = sdp.penalties[m] * lengths[n] + sdp.penalties[n] * lengths[m];
    return (abs2(couplings[m][n]) - cross) * (duals[m] * duals[n]);
  });

  Vector<Real> shares = duals * sdp.targets * (1 / dot(duals, sdp.targets));
  auto descent = tabulate(count, [&](int m) {
    return weight * shares[m] + 1 - duals[m] * (couplings[m][m].re - sdp.penalties[m] * total);
  });
  Cholesky<Real> hessian(hermitian(count, [&](int m, int n) {
    Real ridge = m == n ? 1 + 4 * kEpsilon * square(couplings[m][m].re * duals[m]) : 0;
    return curvature[m][n] + ridge + weight * shares[m] * shares[n];
  }));
  Vector<Real> centring = hessian.solve(descent);
  Real reach = max(sqrt(abs(quadratic(curvature, centring))), -minimum(centring));
  return {centring, hessian.solve(shares), sqrt(abs(dot(centring, descent))), reach};
}

// Solves the dual, or stops once its value reaches `ceiling`.
inline Dual maximise(const Sdp& sdp, Real ceiling, Mask wanted) {
  int count = sdp.targets.size, degree = count + sdp.spectrum.size;
  Real final_weight = degree / by_precision(1e-8, 1e-3);
  Vector<Real> start(count, 0.5 / count * sdp.spectrum[0]);
  Dual dual{start, dot(start, sdp.targets), Vector<Real>(count, 0), 2 * degree, !wanted};
  for (Mask running;
       any(running = !(dual.done || dual.value >= ceiling || dual.steps >= kMostSteps));) {
    auto duals = tabulate(count, [&](int m) { return dual.variables[m] * (1 + dual.change[m]); });
    Newton at = newton(sdp, duals, dual.weight);
    Real weight = where(at.decrement < 0.5, min(kGrowth * dual.weight, final_weight), dual.weight);
    // The path is nearly straight in 1 / q.
    Vector<Real> prediction = at.tangent * (dual.weight * (1 - dual.weight / weight));
    Mask accepted = running && is_finite(at.decrement) && minimum(duals) > 0;
    set(running, dual.change, dual.change * 0.7);
    set(accepted, dual.change, at.centring * (1 / max(1, 0.5 + at.reach)) + prediction);
    set(accepted, dual.done, dual.weight >= final_weight && at.decrement < 0.1);
    set(accepted, dual.variables, duals);
    set(accepted, dual.value, dot(duals, sdp.targets));
    set(accepted, dual.weight, weight);
    dual.steps += one_if(running);
  }
  return dual;
}

}  // namespace jaxbf::multi_ball::barrier
