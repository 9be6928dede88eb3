// From the trials' arguments, through Algorithm 1, to their `Solution`. The twin is kernel.py.
#pragma once

#include "solvers/multi_ball/barrier.h"
#include "solvers/multi_ball/sca.h"

namespace jaxbf::multi_ball {

// The trials' arguments. A faulty trial gets harmless balls, so that it cannot hold up the others.
struct Problem {
  Eigenbasis basis;
  Balls balls;
  // min‖a‖.
  Real shortest;
  Integer fault = kNoFault;

  explicit Problem(const Trials& trials) : basis(trials.matrix<Complex>("covariance"), 0) {
    Matrix<Complex> centres = trials.matrix<Complex>("steerings");
    int count = centres.rows, size = basis.size();
    Vector<Real> radii = trials.has("radius") ? Vector<Real>(count, trials.scalar<Real>("radius"))
                                              : trials.vector<Real>("radii");
    Mask usable = is_finite(centres.entries) && is_finite(radii) && minimum(radii) >= 0;
    Vector<Real> lengths(count);
    for (int m = 0; m < count; m++) {
      // Dividing by the peak first keeps the squares inside the floating-point range.
      Real largest = peak(centres[m]);
      Vector<Complex> shrunk = centres[m] * (1 / where(largest > 0, largest, 1));
      lengths[m] = largest * norm(shrunk);
      centres[m].copy(project(basis.vectors, shrunk));
    }
    add_fault(fault, basis.fault != kNoFault || !usable, kInvalidInput);
    add_fault(fault, any_of(count, [&](int m) { return radii[m] >= lengths[m]; }), kInfeasible);

    Mask sound = fault == kNoFault;
    shortest = minimum(lengths);
    set(!sound, centres, Matrix<Complex>(count, size, Complex(1)));
    for (int m = 0; m < count; m++) centres[m].copy(normalize(centres[m]));
    balls = {tabulate(size, [&](int i) { return where(sound, basis.spectrum[i], 1); }),
             std::move(centres),
             tabulate(count, [&](int m) { return where(sound, radii[m] / lengths[m], 0.5); }),
             tabulate(count, [&](int m) { return where(sound, shortest / lengths[m], 1); })};
  }

  // With no feasible weights in hand, a relaxation may prove that there are none.
  Mask is_impossible(Mask doubtful) const {
    if (!any(doubtful)) return false;
    barrier::Sdp cover{{balls.size(), 1}, balls.directions, {balls.count(), 0}, abs2(balls.radii)};
    return doubtful && barrier::maximise(cover, 1, doubtful).value >= 1;
  }

  Solution solution(const Run& answer) const {
    // The overall phase is free; making the first centre's response positive makes it repeatable.
    Vector<Complex> turned =
        answer.weights * conj(phasor(dot(balls.directions[0], answer.weights)));
    Vector<Complex> weights = combine(basis.vectors, turned);
    Vector<Real> gains = balls.gains(turned);
    Real power = quadratic(basis.matrix, weights), gain = minimum(gains),
         violation = max(1 - gain, 0);

    // Only a binding ball of some size keeps the weights from drifting in R's null space.
    Mask anchored = any_of(gains.size, [&](int m) {
      return gains[m] <= gain * (1 + kAccuracy) && balls.radii[m] > 0;
    });
    Mask powerless = power <= rounding(balls.size()) * squared_norm(weights);
    Integer found = fault;
    add_fault(found, is_impossible(!(gain > 0)), kInfeasible);
    add_fault(found, gain > 0 && (powerless || (basis.has_null() && !anchored)), kSingular);

    Real error = max(violation, basis.rounding_error(weights, power, minimum(balls.thresholds)));
    Real objective = basis.unit / shortest * (power / shortest);
    Integer status = answer.status;
    set(status == kSolved && !(error <= kAccuracy), status, kInaccurate);
    status = settle(status, found, is_finite(objective) && objective > 0);
    return {weights * (1 / shortest), objective, kNan, status, answer.iterations, violation};
  }
};

inline void solve_by_sca(Trials& trials) {
  Problem problem(trials);
  Vector<Complex> phases = sca::aligned_phases(problem.balls);
  if (trials.has("initial_weights")) {
    Vector<Complex> given = trials.vector<Complex>("initial_weights");
    given = project(problem.basis.vectors, given * (1 / peak(given)));
    add_fault(problem.fault, !is_finite(given), kInvalidInput);
    phases = phasors(problem.balls.responses(given));
  }
  problem.solution(sca::solve(trials, problem.balls, std::move(phases))).store(trials);
}

// The other methods are written in JAX, around this loop.
inline void maximise_dual(Trials& trials) {
  barrier::Sdp sdp{trials.vector<Real>("sdp.spectrum"), trials.matrix<Complex>("sdp.directions"),
                   trials.vector<Real>("sdp.penalties"), trials.vector<Real>("sdp.targets")};
  barrier::Dual dual =
      barrier::maximise(sdp, trials.scalar<Real>("ceiling"), trials.scalar<Mask>("wanted"));
  trials.answer(dual.variables, dual.value, dual.change, dual.weight, dual.done, dual.steps);
}

// And around this one.
inline void descend_from(Trials& trials) {
  Balls balls{trials.vector<Real>("balls.spectrum"), trials.matrix<Complex>("balls.directions"),
              trials.vector<Real>("balls.radii"), trials.vector<Real>("balls.thresholds")};
  Vector<Complex> phases = trials.vector<Complex>("phases");
  Run run{combine(balls.directions, phases)};
  if (trials.has("incumbent")) {
    run.weights = trials.vector<Complex>("incumbent");
    run.objective = balls.objective(run.weights);
  }
  run =
      descend(balls, phases, Stopping::read(trials), trials.scalar<Mask>("wanted"), std::move(run));
  trials.answer(run.weights, run.objective, run.status, run.iterations);
}

}  // namespace jaxbf::multi_ball
