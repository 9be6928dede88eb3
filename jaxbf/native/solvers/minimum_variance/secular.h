// The secular equation, by Newton's method inside a bracket. The twin is secular.py.
#pragma once

#include "solvers/minimum_variance/pencil.h"
#include "solvers/minimum_variance/problem.h"

namespace jaxbf::minimum_variance {

// An increasing function of γ: its value over its target, and d log(value) / d log(γ).
struct Reading {
  Real ratio, elasticity;
  Mask close;
};

struct Bracket {
  Real low, high;
  Mask close;
  Integer iterations = 0;

  Mask done() const { return close || high <= low * (1 + 8 * kEpsilon); }
};

// Once the bracket is done, its lower end is the root.
template <class Read>
Bracket find_root(Read read, const Pencil& pencil, Real start, Integer limit) {
  Bracket root{pencil.least_loading, 1e3 / kEpsilon, pencil.radius == 0};
  Real loading = clip(start, root.low, root.high);
  for (Mask open; any(open = !root.done() && root.iterations < limit);) {
    Reading at = read(loading);
    Mask below = at.ratio < 1;
    set(open && (below || at.close), root.low, loading);
    set(open && !below, root.high, loading);
    set(open, root.close, at.close);
    root.iterations += one_if(open);

    Real newton = loading / (1 + (at.ratio - 1) / at.elasticity);
    // While the root has no upper limit yet, the midpoint would be a wild guess.
    Real middle = min(sqrt(root.low) * sqrt(root.high), where(below, 1e3 * root.low, root.high));
    loading = where(newton > root.low && newton < root.high, newton, middle);
  }
  return root;
}

// The chapter's lower bound (1.48), as a loading.
inline Real lower_bound(const Pencil& pencil) {
  constexpr int kMostStepsToPole = 30;
  auto read = [&](Real loading) -> Reading {
    Moments at = pencil.moments(loading);
    Real ratio = loading * at.response / square(pencil.radius);
    Real elasticity = 1 - loading * at.spread / at.response;
    return {ratio, elasticity, abs(ratio - 1) <= std::pow(kEpsilon, 0.4) * elasticity};
  };
  Real pole = find_root(read, pencil, pencil.mean_loading(), kMostStepsToPole).low;
  Moments at = pencil.moments(pole);
  return pole * (1 + at.response / (pencil.radius * sqrt(at.spread)));
}

template <class Problem>
Solution solve_secular(const Problem& problem, Real start, const Stopping& options) {
  constexpr double kSolveError = 4;
  const Pencil& pencil = problem.pencil;
  auto read = [&](Real loading) -> Reading {
    Moments at = pencil.moments(loading);
    // Only a reach below ε proves a bound, so aim below it by what rounding can hide.
    Real width = sqrt(at.spread), size = abs(at.response - loading * at.spread) + at.spread;
    Real noise = kSolveError * kEpsilon * (at.response + at.spread);
    noise += loading * pencil.thickness * size / 4;
    Real shortfall = min(noise / width, pencil.radius / 4);
    Real reach = loading * width, target = pencil.radius - shortfall;
    Real elasticity = 1 - loading * at.curvature / at.spread;
    return {reach / target, elasticity, abs(reach - target) <= shortfall};
  };
  Bracket root = find_root(read, pencil, start, options.max_iterations);

  // Stopped early, the bracket's lower end still proves a bound, but may be far from feasible.
  Moments at = pencil.moments(root.low);
  Real power = at.response - root.low * at.spread;
  Mask feasible = at.response > pencil.radius * sqrt(at.spread);
  Mask usable = root.done() || (feasible && root.low > pencil.least_loading);
  Vector<Real> coordinates =
      pencil.loaded(where(usable, root.low, root.high)).first_inverse_column();
  PrimalDual answer =
      problem.restore(coordinates, pencil.thinned(1 / power, root.low, at.spread / power));
  answer.iterations = root.iterations;
  answer.out_of_iterations = !root.done();
  return judge(problem, answer, options.tolerance);
}

}  // namespace jaxbf::minimum_variance
