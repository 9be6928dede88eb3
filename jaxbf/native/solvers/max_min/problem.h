// The max-min problem in the scale-free form that every method works on, and the way from a
// method's beam to its `Solution`. The twins are problem.py and kernel.py.
#pragma once

#include <vector>

#include "numerics/linalg.h"
#include "numerics/random.h"
#include "solvers/solution.h"

namespace jaxbf::max_min {

// Unit directions uᵢ and thresholds bᵢ. An absent user has a zero direction and a zero threshold.
struct Users {
  Matrix<Complex> directions;
  Vector<Real> thresholds;

  static auto members() { return std::tuple(&Users::directions, &Users::thresholds); }

  int count() const { return directions.rows; }
  int antennas() const { return directions.columns; }
  Mask present(int i) const { return thresholds[i] > 0; }

  // uᵢᴴw.
  Vector<Complex> responses(const Span<Complex>& weights) const {
    return project(directions, weights);
  }

  // uᵢᴴXuᵢ.
  Vector<Real> powers(const Matrix<Complex>& relaxed) const {
    return tabulate(count(), [&](int i) { return quadratic(relaxed, directions[i]); });
  }

  // The level at which these powers serve the worst-off user.
  Real least(const Span<Real>& powers) const {
    return minimum(count(), [&](int i) {
      return where(present(i), powers[i] / square(thresholds[i]), kInfinity);
    });
  }

  // The least SNR of these weights; -1 where it is undefined.
  Real level(const Span<Complex>& weights) const {
    return nan_to_num(least(abs2(responses(weights))) / squared_norm(weights), -1);
  }
};

// A method's weights for all users, of any length and phase, and its bound on their level.
struct CommonBeam {
  Vector<Complex> weights;
  Integer status, iterations;
  Real bound = kNan;
};

// The run with the highest level. Ties go to the first solved one, whatever the rounding.
inline CommonBeam best_run(const Users& users, const std::vector<CommonBeam>& runs) {
  int count = runs.size();
  auto levels = tabulate(count, [&](int r) { return users.level(runs[r].weights); });
  Real tie = maximum(levels) * (1 - 100 * kEpsilon);
  Integer place = argmax(count, [&](int r) {
    return where(levels[r] >= tie, where(runs[r].status == kSolved, 2, 1), 0);
  });
  return {pick(count, place, [&](int r) { return runs[r].weights; }),
          pick(count, place, [&](int r) { return runs[r].status; }),
          sum(count, [&](int r) { return runs[r].iterations; })};
}

// The places of the `count` highest levels, the highest first. Ties go to the earlier.
inline Vector<Integer> leaders(Vector<Real> levels, int count) {
  return tabulate(std::min(count, levels.size), [&](int) {
    Integer place = argmax(levels.size, [&](int r) { return levels[r]; });
    for (int r = 0; r < levels.size; r++) set(place == r, levels[r], -kInfinity);
    return place;
  });
}

// The trials' arguments. A faulty trial gets harmless users, so that it cannot hold up the others.
struct Problem {
  Users users;
  // min‖v‖², the unit of the levels.
  Real unit;
  Integer fault = kNoFault;
  // The caller's starting point; empty if there is none.
  Vector<Complex> initial;

  explicit Problem(const Trials& trials) {
    Matrix<Complex> channels = trials.matrix<Complex>("channels");
    int count = channels.rows, antennas = channels.columns;
    Vector<Mask> active =
        trials.has("active") ? trials.vector<Mask>("active") : Vector<Mask>(count, true);
    auto peaks = tabulate(count, [&](int i) { return peak(channels[i]); });
    Mask invalid = any_of(count, [&](int i) { return active[i] && !is_finite(peaks[i]); });
    add_fault(fault, invalid || !any_of(count, [&](int i) { return active[i]; }), kInvalidInput);
    add_fault(fault, any_of(count, [&](int i) { return active[i] && peaks[i] == 0; }), kInfeasible);

    Mask sound = fault == kNoFault;
    Vector<Real> gains(count);
    for (int i = 0; i < count; i++) {
      // Dividing by the peak first keeps the squares inside the floating-point range.
      Vector<Complex> shrunk = channels[i] * (1 / peaks[i]);
      gains[i] = where(active[i], peaks[i] * norm(shrunk), kInfinity);
      set(!sound, shrunk, Vector<Complex>(antennas, Complex(1)));
      set(!sound, active[i], i == 0);
      channels[i].copy(normalize(shrunk));
      set(!active[i], channels[i], Vector<Complex>(antennas, Complex(0)));
    }
    Real weakest = minimum(gains);
    auto thresholds = tabulate(count, [&](int i) {
      return where(active[i], where(sound, max(weakest / gains[i], std::pow(kTiny, 0.25)), 1), 0);
    });
    users = {std::move(channels), std::move(thresholds)};
    unit = square(weakest);

    if (trials.has("initial_weights")) {
      initial = trials.vector<Complex>("initial_weights");
      initial = normalize(initial * (1 / peak(initial)));
      Mask usable = is_finite(initial);
      add_fault(fault, !usable, kInvalidInput);
      set(!usable, initial, Vector<Complex>(antennas, Complex(1)));
    }
  }

  Integer settled(Integer status, Real value) const {
    return settle(status, fault, unit > 0 && is_finite(value));
  }

  Solution solution(const CommonBeam& beam) const {
    // The overall phase is free; making the first user's response positive makes it repeatable.
    Vector<Complex> responses = users.responses(beam.weights);
    Integer first = argmax(users.count(), [&](int i) { return where(users.present(i), 1, 0); });
    Complex turn = conj(phasor(pick(users.count(), first, [&](int i) { return responses[i]; })));
    Vector<Complex> weights = normalize(beam.weights) * turn;
    Real objective = unit * users.least(abs2(users.responses(weights)));
    Real violation = abs(norm(weights) - 1);
    return {std::move(weights), objective, unit * beam.bound, settled(beam.status, objective),
            beam.iterations,    violation};
  }
};

}  // namespace jaxbf::max_min
