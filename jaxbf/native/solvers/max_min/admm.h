// ADMM on the users' responses, from several starts. The twin is admm.py.
#pragma once

#include "lanes/queue.h"
#include "numerics/eigh.h"
#include "solvers/max_min/problem.h"

namespace jaxbf::max_min::admm {

constexpr int kFinalists = 2;
constexpr int kStepsBetweenChecks = 10;
constexpr int kScreeningSteps = 100;

struct Data {
  // In the eigenbasis of Σ uᵢuᵢᴴ, where the w step is diagonal for every penalty.
  Users users;
  Vector<Real> spectrum;
  Real tolerance;
  Integer max_iterations;
  // With few users, one matrix leads from targets to responses. It suits this penalty alone.
  Matrix<Complex> shortcut{};
  Real shortcut_penalty = kNan;

  static auto members() {
    return std::tuple(&Data::users, &Data::spectrum, &Data::tolerance, &Data::max_iterations,
                      &Data::shortcut, &Data::shortcut_penalty);
  }

  bool has_shortcut() const { return users.count() < 1.5 * users.antennas(); }

  Vector<Real> shrinkage(Real penalty) const {
    return tabulate(spectrum.size, [&](int j) { return penalty / (1 + penalty * spectrum[j]); });
  }

  void prepare(Real penalty) {
    if (!has_shortcut() || !any(penalty != shortcut_penalty)) return;
    Vector<Real> factors = shrinkage(shortcut_penalty = penalty);
    shortcut = gram(users.directions, tabulate(users.count(), factors.size, [&](int i, int j) {
                      return users.directions[i][j] * factors[j];
                    }));
  }
};

struct Run {
  Vector<Complex> point;
  Real penalty;
  Vector<Complex> weights;
  Mask converged;
  Integer iterations = 0;

  static auto members() {
    return std::tuple(&Run::point, &Run::penalty, &Run::weights, &Run::converged, &Run::iterations);
  }
};

// The nearest response whose magnitude is at least the threshold.
JAXBF_INLINE Complex push_out(Complex point, Real threshold) {
  Real power = abs2(point), stretch = where(power < square(threshold), threshold / sqrt(power), 1);
  return where(power == 0, Complex(threshold), point * stretch);
}

inline Mask finished(const Data& data, const Run& run) {
  return run.converged || run.iterations >= data.max_iterations;
}

// Takes the steps between two checks, and then tests the residuals and adjusts the penalty.
inline void step(Data& data, Run& run) {
  const Users& users = data.users;
  int count = users.count();
  data.prepare(run.penalty);
  Vector<Real> shrinkage = data.shrinkage(run.penalty);
  Vector<Complex> z(count), multiplier(count), targets(count), responses;
  for (int steps = 1; steps <= kStepsBetweenChecks; steps++) {
    for (int i = 0; i < count; i++) {
      z[i] = push_out(run.point[i], users.thresholds[i]);
      multiplier[i] = run.point[i] - z[i];
      targets[i] = z[i] - multiplier[i];
    }
    bool is_last = steps == kStepsBetweenChecks;
    if (is_last || !data.has_shortcut())
      run.weights = combine(users.directions, targets) * shrinkage;
    responses = data.has_shortcut() ? matvec(data.shortcut, targets) : users.responses(run.weights);
    for (int i = 0; i < count; i++) run.point[i] = multiplier[i] + responses[i];
  }
  Vector<Complex> residual = responses - z;

  Real primal = 0, dual = 0;
  Mask stable = true, unstable = false;
  for (int i = 0; i < count; i++) {
    Complex moved = push_out(run.point[i], users.thresholds[i]) - z[i];
    Real relative = where(users.present(i), 1 / abs2(z[i]), 0);
    primal = max(primal, abs2(residual[i] - moved) * relative);
    dual = max(dual, square(run.penalty) * abs2(moved) * relative);
    // A multiplier that nears its user's threshold flips that user's phase at every step.
    unstable |= abs2(multiplier[i]) > square(0.6 * users.thresholds[i]) && run.iterations >= 30;
    stable &= abs2(multiplier[i]) <= square(0.3 * users.thresholds[i]);
  }
  Mask late = run.iterations >= kScreeningSteps;
  Real growth = where(late && stable && dual > 100 * primal, 1 / 1.5, 1);
  set(unstable || (late && primal > 100 * dual), growth, 1.5);
  run.point = z + multiplier * (1 / growth) + residual;
  run.penalty *= growth;
  run.converged = max(primal, dual) <= square(data.tolerance);
  run.iterations += kStepsBetweenChecks;
}

// Runs from random weights, the first run from the caller's if given, and keeps the best.
inline CommonBeam solve(const Trials& trials, const Problem& problem, Key key) {
  const Users& users = problem.users;
  int starts = trials.setting("starts"), antennas = users.antennas();
  Stopping options = Stopping::read(trials);
  Eigenpairs<Complex> basis = eigh(outer_sum(users.directions, Vector<Real>(users.count(), 1)));
  auto rotated = tabulate(users.count(), antennas,
                          [&](int i, int j) { return dot(basis.vectors[j], users.directions[i]); });
  auto spectrum = tabulate(antennas, [&](int j) { return max(basis.values[j], 0); });
  Integer screening = where_integer(options.max_iterations < kScreeningSteps,
                                    options.max_iterations, kScreeningSteps);
  Data data{
      {std::move(rotated), users.thresholds}, std::move(spectrum), options.tolerance, screening};

  std::vector<Run> runs;
  Real penalty = trials.scalar<Real>("penalty");
  data.prepare(penalty);
  key = key.stream("weights");
  for (int start = 0; start < starts; start++) {
    bool is_given = start == 0 && problem.initial.size;
    Vector<Complex> weights =
        is_given ? problem.initial : rough_normal(key, start, starts, antennas);
    Vector<Complex> point = users.responses(weights);
    point = point * (1 / sqrt(squared_norm(point) / squared_norm(users.thresholds)));
    runs.push_back({std::move(point), penalty, std::move(weights), !trials.present()});
  }
  iterate(data, runs);

  std::vector<Run> finals;
  auto levels = tabulate(starts, [&](int r) { return data.users.level(runs[r].weights); });
  for (Integer place : leaders(std::move(levels), kFinalists)) {
    Run& leader = finals.emplace_back(runs[0]);
    for (int lane = 0; lane < kLanes; lane++) copy_lane(leader, lane, runs[place.raw[lane]], lane);
  }
  Integer steps_of_others = 0;
  for (const Run& run : runs) steps_of_others += run.iterations;
  for (const Run& run : finals) steps_of_others -= run.iterations;
  data.max_iterations = options.max_iterations;
  iterate(data, finals);

  std::vector<CommonBeam> beams;
  for (const Run& run : finals) {
    beams.push_back(
        {combine(basis.vectors, run.weights), earned_status(run.converged, true), run.iterations});
  }
  CommonBeam best = best_run(users, beams);
  best.iterations += steps_of_others;
  return best;
}

}  // namespace jaxbf::max_min::admm
