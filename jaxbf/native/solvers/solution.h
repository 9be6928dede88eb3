// The result that every solver returns. The twin is core/solution.py.
#pragma once

#include "lanes/trials.h"

namespace jaxbf {

enum Status {
  kUnsolved,
  kSolved,
  kInaccurate,
  kMaxIterations,
  kInfeasible,
  kSingular,
  kInvalidInput,
  kNumericalError,
  kNoFault = kUnsolved,
  kRunning = kUnsolved,
};

// Records a fault where the condition holds, unless the trial has one already.
inline void add_fault(Integer& fault, Mask condition, Status status) {
  set(condition && fault == kNoFault, fault, status);
}

// `kSolved` if the residuals say so, and otherwise the reason why not.
inline Integer earned_status(Mask converged, Mask out_of_iterations) {
  return where_integer(converged, kSolved,
                       where_integer(out_of_iterations, kMaxIterations, kInaccurate));
}

// The final status: a fault in the input outranks a breakdown, which outranks the rest.
inline Integer settle(Integer status, Integer fault, Mask finite) {
  return where_integer(fault == kNoFault, where_integer(finite, status, kNumericalError), fault);
}

// Multiplying by this gives a trial that has no answer NaN numbers, so that no stand-in escapes.
inline Real nan_if_failed(Integer status) { return where(status >= kInfeasible, kNan, 1); }

inline Integer zero_if_failed(Integer status, Integer count) {
  return where_integer(status >= kInfeasible, 0, count);
}

struct Solution {
  Vector<Complex> weights;
  Real objective, bound;
  Integer status, iterations;
  Real violation;

  void store(Trials& trials) const {
    Real blank = nan_if_failed(status);
    trials.answer(weights * blank, objective * blank, bound * blank, status,
                  zero_if_failed(status, iterations), violation * blank);
  }
};

inline void set(Mask chosen, Solution& old, const Solution& values) {
  set(chosen, old.weights, values.weights);
  set(chosen, old.objective, values.objective);
  set(chosen, old.bound, values.bound);
  set(chosen, old.status, values.status);
  set(chosen, old.iterations, values.iterations);
  set(chosen, old.violation, values.violation);
}

// When a method stops.
struct Stopping {
  Real tolerance;
  Integer max_iterations;

  static Stopping read(const Trials& trials) {
    return {trials.scalar<Real>("tolerance"), trials.scalar<Integer>("max_iterations")};
  }
};

}  // namespace jaxbf
