// The default method: take the relaxation's answer where it is attainable, and search otherwise.
// The twin is auto.py.
#pragma once

#include "solvers/max_min/certificate.h"
#include "solvers/max_min/phase.h"
#include "solvers/max_min/spectral_factor.h"

namespace jaxbf::max_min::automatic {

constexpr double kScreeningDelta = 0.03;
constexpr int kFinalists = 3;

// Moves each beam by the phase method, where `wanted(r)` holds for beam r.
template <class Wanted>
void descend(const Users& users, const phase::Data& data, std::vector<CommonBeam>& beams,
             Wanted wanted) {
  std::vector<phase::Run> runs;
  for (size_t r = 0; r < beams.size(); r++) {
    Vector<Complex> phases = phasors(users.responses(beams[r].weights));
    runs.emplace_back(data, phases, phases, wanted(r));
  }
  iterate(data, runs);
  for (size_t r = 0; r < beams.size(); r++) {
    CommonBeam found = runs[r].beam(users);
    set(wanted(r), beams[r].weights, found.weights);
    // A run that stopped in the screening has not met the stopping rule.
    beams[r].status = found.status;
    beams[r].iterations += found.iterations;
  }
}

// Screens all starts, and then finishes the best.
inline CommonBeam search(const Trials& trials, const Users& users, std::vector<CommonBeam> beams,
                         Mask needed) {
  Real delta = trials.scalar<Real>("delta");
  phase::Data data(users, max(delta, kScreeningDelta), trials.scalar<Integer>("max_iterations"));
  descend(users, data, beams, [&](int) { return needed; });
  auto levels = tabulate(beams.size(), [&](int r) { return users.level(beams[r].weights); });
  Vector<Integer> finalists = leaders(std::move(levels), kFinalists);
  data.delta = delta;
  descend(users, data, beams, [&](int r) {
    return needed && any_of(finalists.size, [&](int f) { return finalists[f] == r; });
  });
  return best_run(users, beams);
}

inline CommonBeam solve(const Trials& trials, const Problem& problem, Key key,
                        const Relaxation& relaxed) {
  const Users& users = problem.users;
  Real goal = relaxed.bound * (1 - by_precision(1e-6, 3e-4));
  Vector<Complex> direct = relaxed.vectors[0];
  Mask line_array = is_vandermonde(users) && users.level(direct) < goal;
  Vector<Complex> factor = spectral_factor(users, relaxed.matrix(), goal, line_array);
  set(users.level(factor) > users.level(direct), direct, factor);
  Mask attained = users.level(direct) >= goal, needed = trials.present() && !attained;
  if (!any(needed)) return {direct, kSolved, relaxed.iterations, relaxed.bound};

  std::vector<CommonBeam> seeds{{direct, kUnsolved, 0}};
  if (problem.initial.size) seeds.push_back({problem.initial, kUnsolved, 0});
  int starts = trials.setting("starts");
  Matrix<Complex> rows = relaxed.factor_rows();
  key = key.stream("weights");
  for (int start = 0; start < starts; start++) {
    seeds.push_back(
        {combine(rows, rough_normal(key, start, starts, users.antennas())), kUnsolved, 0});
  }
  CommonBeam found = search(trials, users, std::move(seeds), needed);
  set(attained || users.level(found.weights) >= goal, found.status, kSolved);
  set(attained, found.weights, direct);
  return {found.weights, found.status, relaxed.iterations + found.iterations, relaxed.bound};
}

}  // namespace jaxbf::max_min::automatic
