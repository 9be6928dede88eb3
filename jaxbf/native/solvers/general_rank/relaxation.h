// The paper's SDP at a fixed α, solved through the pencil. The twin is relaxation.py.
#pragma once

#include "solvers/general_rank/problem.h"

namespace jaxbf::general_rank {

// An SDP's solution W = wwᴴ, with w of any length, and its value from either side.
struct Optimum {
  Vector<Complex> weights;
  Real value, bound;
};

// Two sums of these vectors that meet the constraint with equality; NaN if there are none.
inline std::array<Vector<Complex>, 2> blends(const Problem& problem, Real ratio,
                                             const Span<Complex>& loose,
                                             const Span<Complex>& tight) {
  Vector<Complex> image = matvec(problem.signal, tight) * ratio - tight;
  Real surplus = dot(tight, image).re, deficit = 1 - ratio * problem.signal_power(loose);
  Complex turn = Complex(0, 1) * conj(phasor(dot(loose, image)));
  Vector<Complex> base = loose * sqrt(surplus), other = tight * turn * sqrt(deficit);
  return {base + other, base - other};
}

// Minimises wᴴRw subject to wᴴPw = α and η²‖w‖² ≤ allowance.
inline Optimum at_fixed_alpha(const Problem& problem, Real alpha, Real allowance, Mask running) {
  constexpr int kMostEvaluations = 100;
  constexpr double kClose = by_precision(1e-12, 1e-5);
  Real ratio = where(problem.radius > 0, allowance / (square(problem.radius) * alpha), kInfinity);
  // At θ₁ only P's top eigenspace is feasible, and rounding must not empty it.
  ratio = clip(ratio, 1 + 32 * kEpsilon, 1 / (kEpsilon * kEpsilon));
  // These eigenvectors break and meet the constraint, at the shifts `low` and `high`.
  Vector<Complex> loose = problem.principal, tight = problem.principal;
  Real low = 0, high = 1;
  Optimum best{problem.principal, problem.power(problem.principal), 0};
  auto height = [&](const Span<Complex>& w) { return problem.signal_power(w) / problem.power(w); };
  auto descent = [&](const Span<Complex>& w) { return squared_norm(w) / problem.power(w); };
  auto offer = [&](const Span<Complex>& w) {
    Real reached = problem.power(w) / problem.signal_power(w);
    set(running && reached < best.value, best.weights, w);
    set(running, best.value, fmin(reached, best.value));
  };

  for (int evaluations = 0; evaluations < kMostEvaluations && any(running); evaluations++) {
    // Evaluating φ where the tangents at the bracket's ends cross finds a kink at once.
    Real crossing = (height(loose) - height(tight)) / (descent(loose) - descent(tight));
    Real place = (crossing - low) / (high - low);
    place = where(place > 0 && place < 1, clip(place, 0.01, 0.99), 0.5);
    Real shift = evaluations == 0 ? 0 : low + place * (high - low);
    Pencil found = pencil(problem, shift, running);
    Vector<Complex> newest = normalize(found.weights());
    Mask meets = ratio * problem.signal_power(newest) >= 1;
    set(meets, tight, newest);
    set(meets, high, shift);
    set(!meets, loose, newest);
    set(!meets, low, shift);
    offer(tight);
    for (const Vector<Complex>& blend : blends(problem, ratio, loose, tight)) offer(blend);
    set(running, best.bound, max(best.bound, (1 - shift * ratio) / found.ceiling()));
    running &= !(best.value * (1 - kClose) <= best.bound || high - low <= 8 * kEpsilon * high);
  }
  return {std::move(best.weights), alpha * best.value, alpha * best.bound};
}

}  // namespace jaxbf::general_rank
