// The union of balls in the covariance's eigenbasis: minimise Σ d|w|² subject to
// |uₘᴴw| - ρₘ‖w‖ ≥ nₘ. The twins are problem.py and nonconvex/eigenbasis.py.
#pragma once

#include "numerics/elementary.h"
#include "solvers/covariance.h"

namespace jaxbf::multi_ball {

// The relative residual that earns `kSolved`, unless the caller asks for less.
constexpr double kAccuracy = by_precision(1e-6, 2e-3);

struct Balls {
  Vector<Real> spectrum;
  Matrix<Complex> directions;
  Vector<Real> radii, thresholds;

  int count() const { return directions.rows; }
  int size() const { return spectrum.size; }
  Vector<Complex> responses(const Span<Complex>& weights) const {
    return project(directions, weights);
  }
  Real power(const Span<Complex>& weights) const { return dot(spectrum, abs2(weights)); }

  // The least |wᴴa| over each ball, which should be 1, from w's responses and length.
  Vector<Real> gains(const Span<Complex>& responses, Real length) const {
    return tabulate(count(), [&](int m) {
      return (sqrt(abs2(responses[m])) - radii[m] * length) / thresholds[m];
    });
  }

  Vector<Real> gains(const Span<Complex>& weights) const {
    return gains(responses(weights), norm(weights));
  }

  // The power of these weights once scaled to be feasible; infinite if no scale will do.
  Real objective(const Span<Complex>& weights) const {
    Real gain = minimum(gains(weights));
    return where(gain > 0, power(weights) / square(gain), kInfinity);
  }

  // Scaled to a least gain of 1, or failing that to a gain of 1 at the best centre.
  Vector<Complex> tighten(const Span<Complex>& weights) const {
    Real gain = minimum(gains(weights)), nominal = maximum(gains(responses(weights), 0));
    return weights * (1 / where(gain > 0, gain, nominal));
  }

  // In the chosen lanes, the problem min ‖w‖² with |uₘᴴw| ≥ ρₘ.
  Balls feasibility(Mask chosen) const {
    Balls other = *this;
    for (Real& value : other.spectrum) set(chosen, value, 1);
    for (int m = 0; m < count(); m++) {
      set(chosen, other.thresholds[m], max(radii[m], std::pow(kEpsilon, 0.25)));
      set(chosen, other.radii[m], 0);
    }
    return other;
  }
};

// The `index`-th of a fixed sequence of irregular phasors, with angles up to π·`spread`.
inline Vector<Complex> scatter_phases(int count, Integer index, double spread) {
  return tabulate(count, [&](int m) {
    Real place = m + 1, turn = to_real(index + 1);
    Real turns = place * turn * (place * 0.6180339887 + turn * 0.4142135624);
    for (int lane = 0; lane < kLanes; lane++) turns.raw[lane] -= std::floor(turns.raw[lane]);
    return cis(2 * kPi * spread * (turns - 0.5));
  });
}

// The x = 1/λ at which λ‖(D + λI)⁻¹c‖ = `radius`, for |c|² = `powers`. See numerics/roots.py.
inline Real inverse_loading(const Span<Real>& spectrum, const Span<Real>& powers, Real radius,
                            Real guess, Mask wanted) {
  constexpr int kMostSteps = 60;
  Vector<Real> shares = powers * (1 / square(radius));
  Real least = (sqrt(sum(shares)) - 1) / spectrum.back(), root = fmax(guess, least);
  for (int steps = 0; steps < kMostSteps && any(wanted); steps++) {
    Real total = 0, slope = 0;
    for (int i = 0; i < spectrum.size; i++) {
      Real shrink = 1 / (1 + root * spectrum[i]), term = shares[i] * square(shrink);
      total += term;
      slope += term * shrink * spectrum[i];
    }
    Real next = fmax(root + total * (sqrt(total) - 1) / slope, least), change = abs(next - root);
    set(wanted, root, next);
    wanted &= change > std::sqrt(kEpsilon) * next && abs(total - 1) > 4 * kEpsilon;
  }
  return root;
}

}  // namespace jaxbf::multi_ball
