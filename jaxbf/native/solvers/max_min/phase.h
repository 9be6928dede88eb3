// The phase method: fix the users' phases, solve the QP by an active set, and update the phases.
// The twin is phase.py.
#pragma once

#include "lanes/queue.h"
#include "numerics/cholesky.h"
#include "solvers/max_min/problem.h"

namespace jaxbf::max_min::phase {

struct Data {
  Vector<Real> thresholds;
  // The users' Gram matrix; or their directions, when they far outnumber the antennas.
  Matrix<Complex> users;
  Real delta;
  Integer max_iterations;
  bool is_gram;

  static auto members() {
    return std::tuple(&Data::thresholds, &Data::users, &Data::delta, &Data::max_iterations);
  }

  Data(const Users& given, Real stop_at, Integer limit)
      : thresholds(given.thresholds),
        delta(stop_at),
        max_iterations(limit),
        is_gram(given.count() <= 2 * given.antennas()) {
    users = is_gram ? gram(given.directions) : given.directions;
  }
};

struct Run {
  Vector<Complex> phases;
  // These cannot make the first QP infeasible.
  Vector<Complex> spare_phases;
  Vector<Real> multipliers;
  Vector<Mask> binding;
  // The last solved QP's w, as a combination of the users' directions.
  Vector<Complex> coefficients;
  Integer status, pivots = 0, iterations = 0;

  static auto members() {
    return std::tuple(&Run::phases, &Run::spare_phases, &Run::multipliers, &Run::binding,
                      &Run::coefficients, &Run::status, &Run::pivots, &Run::iterations);
  }

  // A run that is not wanted costs nothing, and gives w = 0.
  Run(const Data& data, const Span<Complex>& first, const Span<Complex>& spare, Mask wanted)
      : phases(first),
        spare_phases(spare),
        multipliers(first.size),
        binding(first.size),
        coefficients(first.size, Complex(0)),
        status(where_integer(wanted, kRunning, kInaccurate)) {
    for (int i = 0; i < first.size; i++) {
      binding[i] = data.thresholds[i] > 0 && data.is_gram;
      multipliers[i] = where(binding[i], 1.0 / first.size, 0);
    }
  }

  CommonBeam beam(const Users& users) const {
    return {combine(users.directions, coefficients), status, iterations};
  }
};

// The right side is the last row. A ridge the size of rounding lets repeated users share a
// multiplier, and zeroes others.
inline Vector<Real> solve_semidefinite(Matrix<Real> system) {
  int size = system.columns;
  for (int i = 0; i < size; i++) system[i][i] += 2 * (size + 4) * kEpsilon;
  Cholesky<Real> factors(std::move(system));
  factors.backward(factors.lower[size]);
  return factors.lower[size];
}

// The multipliers that hold the binding users' constraints with equality.
inline Vector<Real> solve_binding_by_gram(const Data& data, const Run& run) {
  int count = run.phases.size;
  Vector<Complex> kept(count);
  Matrix<Real> system(count + 1, count);
  Span<Real> thresholds = system[count];
  for (int i = 0; i < count; i++) {
    Complex phase = kept[i] = where(run.binding[i], run.phases[i], Complex(0));
    Real threshold = thresholds[i] = where(run.binding[i], data.thresholds[i], 0);
    for (int j = 0; j <= i; j++) {
      system[i][j] =
          inner(phase, loaded(data.users[i][j]) * loaded(kept[j])) + threshold * thresholds[j];
    }
  }
  return solve_semidefinite(std::move(system));
}

// The same where at most 2N + 1 of many users bind at once, so that only their rows are needed.
inline Vector<Real> solve_binding_by_rows(const Data& data, const Run& run) {
  int count = run.phases.size, antennas = data.users.columns, slots = 2 * antennas + 1;
  auto for_each_binding_user = [&](auto visit) {
    for (int lane = 0; lane < kLanes; lane++) {
      for (int user = 0, slot = 0; user < count && slot < slots; user++) {
        if (run.binding[user].raw[lane]) visit(lane, user, slot++);
      }
    }
  };
  Matrix<Complex> rows(slots, antennas, Complex(0));
  Vector<Complex> phases(slots, Complex(0));
  Vector<Real> thresholds(slots, 0);
  for_each_binding_user([&](int lane, int user, int slot) {
    copy_lane(rows[slot], lane, data.users[user], lane);
    copy_lane(phases[slot], lane, run.phases[user], lane);
    copy_lane(thresholds[slot], lane, data.thresholds[user], lane);
  });
  for (int slot = 0; slot < slots; slot++) rows[slot].copy(rows[slot] * phases[slot]);
  Matrix<Real> system(slots + 1, slots);
  for (int i = 0; i < slots; i++) {
    for (int j = 0; j <= i; j++)
      system[i][j] = dot(rows[i], rows[j]).re + thresholds[i] * thresholds[j];
  }
  system[slots].copy(thresholds);
  Vector<Real> found = solve_semidefinite(std::move(system)), multipliers(count, 0);
  for_each_binding_user(
      [&](int lane, int user, int slot) { copy_lane(multipliers[user], lane, found[slot], lane); });
  return multipliers;
}

// Moves the multipliers towards `trial` until one is zero, and frees that user. Says if one was.
inline Mask ratio_test(Run& run, const Span<Real>& trial) {
  Real least_room = 2;
  Integer released = -1;
  for (int i = 0; i < trial.size; i++) {
    Real old = run.multipliers[i], room = old / max(old - trial[i], kEpsilon * kEpsilon);
    Mask blocks_first = run.binding[i] && trial[i] <= 0 && room < least_room;
    set(blocks_first, least_room, room);
    set(blocks_first, released, i);
  }
  Real stride = min(least_room, 1);
  for (int i = 0; i < trial.size; i++) {
    Real moved = run.multipliers[i] + stride * (trial[i] - run.multipliers[i]);
    run.multipliers[i] = where(released == i || moved < 0, 0, moved);
    run.binding[i] &= released != i;
  }
  return released >= 0;
}

// After an infeasible QP. Only a first one can be: later ones admit the previous solution.
inline void restart(Mask infeasible, Run& run) {
  int count = run.phases.size;
  Mask no_spare = all_of(count, [&](int i) { return run.phases[i] == run.spare_phases[i]; });
  set(infeasible && (no_spare || run.iterations > 0), run.status, kInaccurate);
  set(infeasible, run.phases, run.spare_phases);
  set(infeasible, run.multipliers, Vector<Real>(count, 0));
  set(infeasible, run.binding, Vector<Mask>(count, false));
  set(infeasible, run.pivots, 0);
}

inline Mask finished(const Data&, const Run& run) { return run.status != kRunning; }

// Solves on the binding set; then releases a user, binds one, or accepts the QP's solution.
inline void step(const Data& data, Run& run) {
  int count = run.phases.size;
  Vector<Real> trial = (data.is_gram ? solve_binding_by_gram : solve_binding_by_rows)(data, run);
  // The QP's w on the binding set and its responses, times `slack` = 1 / (1 + ‖w‖²).
  Vector<Complex> coefficients = run.phases * trial;
  Vector<Complex> responses = data.is_gram ? matvec(data.users, coefficients)
                                           : project(data.users, combine(data.users, coefficients));
  Real slack = 1 - dot(data.thresholds, trial);
  Real rounding = 8 * kEpsilon * (1 + sum(count, [&](int i) { return abs(trial[i]); }));

  Real worst_shortfall = rounding;
  Integer added = -1;
  Mask stopped = true, exact = true;
  for (int i = 0; i < count; i++) {
    Complex turned = responses[i] * conj(run.phases[i]);
    Real wanted = data.thresholds[i] * slack;
    Mask is_worst = !run.binding[i] && wanted - turned.re > worst_shortfall;
    set(is_worst, worst_shortfall, wanted - turned.re);
    set(is_worst, added, i);
    stopped &= abs(turned.im) < data.delta * wanted || data.thresholds[i] == 0;
    exact &= turned.re >= wanted * (1 - data.delta) - rounding;
  }
  Mask releasing = ratio_test(run, trial), adding = !releasing && added >= 0;
  // Exact arithmetic cannot cycle; the limit is for users that differ only by rounding.
  Mask stalled = run.pivots >= 6 * count + 20;
  Mask infeasible = !releasing && !(slack > rounding);
  Mask solved = !releasing && !infeasible && (!adding || stalled);

  for (int i = 0; i < count; i++) {
    run.binding[i] |= adding && added == i;
    set(solved, run.phases[i], phasor(responses[i]));
    set(solved, run.coefficients[i], coefficients[i]);
  }
  run.pivots = where_integer(solved, 0, run.pivots + 1);
  run.iterations += one_if(solved);
  Mask spent = run.iterations >= data.max_iterations;
  set(solved && (stopped || spent), run.status, earned_status(stopped && exact, spent));
  if (any(infeasible)) restart(infeasible, run);
}

// Runs from random phases, the first run from the caller's weights if given, and keeps the best.
inline CommonBeam solve(const Trials& trials, const Problem& problem, Key key) {
  const Users& users = problem.users;
  Data data(users, trials.scalar<Real>("delta"), trials.scalar<Integer>("max_iterations"));
  Key for_phases = key.stream("phases"), for_weights = key.stream("weights");
  int starts = trials.setting("starts");
  std::vector<Run> runs;
  for (int start = 0; start < starts; start++) {
    bool is_given = start == 0 && problem.initial.size;
    auto first = is_given ? users.responses(problem.initial)
                          : rough_phasors(for_phases, start, users.count());
    auto spare = users.responses(rough_normal(for_weights, start, starts, users.antennas()));
    runs.emplace_back(data, phasors(first), phasors(spare), trials.present());
  }
  iterate(data, runs);
  std::vector<CommonBeam> beams;
  for (const Run& run : runs) beams.push_back(run.beam(users));
  return best_run(users, beams);
}

}  // namespace jaxbf::max_min::phase
