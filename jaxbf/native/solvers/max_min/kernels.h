// From the trials' arguments, through a max-min method, to their results. The twin is kernel.py.
#pragma once

#include "solvers/max_min/admm.h"
#include "solvers/max_min/auto.h"
#include "solvers/max_min/interior.h"
#include "solvers/max_min/sdr.h"

namespace jaxbf::max_min {

// The relaxation that a study has solved already, or else a new one.
inline Relaxation relax(const Trials& trials, const Users& users) {
  if (trials.has("relaxed.bound")) return Relaxation::read(trials);
  Stopping options{trials.scalar<Real>("bound.tolerance"),
                   trials.scalar<Integer>("bound.max_iterations")};
  return interior::solve(users, options, trials.setting("form") == 2);
}

inline void relaxation(Trials& trials) { relax(trials, Problem(trials).users).store(trials); }

inline void bound(Trials& trials) {
  Problem problem(trials);
  Relaxation found = relax(trials, problem.users);
  Integer status = problem.settled(found.status, problem.unit * found.bound);
  Real blank = nan_if_failed(status);
  trials.answer(problem.unit * found.bound * blank, status, found.user_weights * blank,
                found.matrix() * blank, zero_if_failed(status, found.multiplicity),
                zero_if_failed(status, found.rank), zero_if_failed(status, found.iterations));
}

template <CommonBeam kSolve(const Trials&, const Problem&, Key)>
void local_method(Trials& trials) {
  Problem problem(trials);
  problem.solution(kSolve(trials, problem, read_key(trials))).store(trials);
}

template <CommonBeam kSolve(const Trials&, const Problem&, Key, const Relaxation&)>
void from_relaxation(Trials& trials) {
  Problem problem(trials);
  Relaxation relaxed = relax(trials, problem.users);
  problem.solution(kSolve(trials, problem, read_key(trials), relaxed)).store(trials);
}

}  // namespace jaxbf::max_min
