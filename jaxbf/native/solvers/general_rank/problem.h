// The general-rank problem in R's eigenbasis: minimise Σ d|w|² subject to √(wᴴPw) - η‖w‖ ≥ 1.
// The twin is problem.py, which also defines a level and φ(s).
#pragma once

#include "solvers/covariance.h"

namespace jaxbf::general_rank {

// The relative residual that earns `kSolved`, unless the caller asks for less.
constexpr double kAccuracy = by_precision(1e-6, 2e-3);

struct Problem {
  Vector<Real> spectrum;
  Matrix<Complex> signal;
  Real radius;
  // P's top eigenvector, of unit length.
  Vector<Complex> principal;

  static Problem read(const Trials& trials) {
    return {trials.vector<Real>("problem.spectrum"), trials.matrix<Complex>("problem.signal"),
            trials.scalar<Real>("problem.radius"), trials.vector<Complex>("problem.principal")};
  }

  int size() const { return spectrum.size; }
  Real power(const Span<Complex>& w) const { return dot(spectrum, abs2(w)); }
  Real signal_power(const Span<Complex>& w) const { return max(quadratic(signal, w), 0); }
  Real gain(const Span<Complex>& w) const { return sqrt(signal_power(w)) - radius * norm(w); }
  Real level(const Span<Complex>& w) const {
    return nan_to_num(square(max(gain(w), 0)) / power(w));
  }

  // The s at which these weights would be an eigenvector, if they were stationary.
  Real own_shift(const Span<Complex>& w) const {
    return radius * sqrt(signal_power(w) / squared_norm(w));
  }

  // 1 - η²/s.
  Real discount(Real shift) const {
    return 1 - where(square(radius) > 0, square(radius) / shift, 0);
  }
};

// Ascending eigenpairs of (P - sI, R). If R is nearly singular, only the top one is exact.
struct Pencil : Eigenpairs<Complex> {
  Span<Complex> weights() const { return vectors[vectors.rows - 1]; }

  // φ(s), rounded up by the eigenvalue solver's error.
  Real ceiling() const {
    constexpr double kEigenvalueError = 4;
    return values.back() + kEigenvalueError * kEpsilon * peak(values);
  }
};

// Whitening by a nearly singular R can lose φ in rounding. Newton's method then finds it as the
// top eigenvalue of (P - (s - σφ)I, R + σI).
inline Pencil pencil(const Problem& problem, Real shift, Mask moving) {
  constexpr double kFloor = by_precision(1e-6, 1e-2);
  constexpr int kMostSteps = 60;
  int size = problem.size();
  Pencil found{{problem.spectrum, transposed(problem.signal)}};
  for (int count = 0; count <= kMostSteps && any(moving); count++) {
    Real lift = count > 0 ? kFloor : 0,
         guess = count > 1 ? found.values.back() : max(found.values.back(), 0);
    auto whitener = tabulate(size, [&](int i) { return 1 / sqrt(problem.spectrum[i] + lift); });
    Eigenpairs<Complex> next = eigh(hermitian(size, [&](int i, int j) {
      Real diagonal = i == j ? lift * guess - shift : 0;
      return (problem.signal[i][j] + diagonal) * (whitener[i] * whitener[j]);
    }));
    for (int i = 0; i < size; i++) next.vectors[i].copy(next.vectors[i] * whitener);
    Real top = next.values.back(), spread = peak(next.values);
    if (count > 0)
      next.values.back() = guess + (top - guess) / problem.power(next.vectors[size - 1]);
    set(moving, found.values, next.values);
    set(moving, found.vectors, next.vectors);
    moving &= count > 0 ? abs(top - guess) > 16 * kEpsilon * spread
                        : problem.spectrum[0] < kFloor && abs(top) < kFloor * spread;
  }
  return found;
}

// The turn that makes the weights repeatable, by making an early entry of R_s w positive.
inline Complex anchor_phase(const Span<Complex>& image) {
  Real least = 1e-3 * maximum(abs2(image));
  Integer first = argmax(image.size, [&](int i) { return where(abs2(image[i]) > least, 1, 0); });
  return conj(phasor(pick(image.size, first, [&](int i) { return image[i]; })));
}

struct Arguments {
  Matrix<Complex> covariance, signal;
  Real radius, loading;

  static Arguments read(const Trials& trials) {
    return {trials.matrix<Complex>("covariance"), trials.matrix<Complex>("signal_covariance"),
            trials.scalar<Real>("radius"), trials.scalar<Real>("loading")};
  }
};

// A problem with what leads back to the caller's. A faulty trial gets a harmless problem.
struct Prepared {
  Eigenbasis basis;
  Problem problem;
  // λmax(R_s).
  Real signal_unit;
  Integer fault = kNoFault;

  explicit Prepared(const Arguments& given) : basis(given.covariance, given.loading) {
    int size = basis.size();
    Rescaled signal = rescale(given.signal);
    Matrix<Complex> images = times_transposed(basis.vectors, signal.matrix);
    Matrix<Complex> rotated = gram(basis.vectors, images);
    Eigenpairs<Complex> pairs = eigh(rotated);
    signal_unit = signal.unit * pairs.values.back();
    problem = {basis.spectrum, rotated * (1 / pairs.values.back()),
               given.radius / sqrt(signal_unit), pairs.vectors[size - 1]};

    Mask sound =
        basis.fault == kNoFault && signal.fault == kNoFault && pairs.values[0] >= -rounding(size);
    add_fault(fault, !(sound && is_finite(given.radius) && given.radius >= 0), kInvalidInput);
    // A radius that rounding cannot tell from √λmax(P) counts as equal to it.
    add_fault(fault, !(problem.radius < 1 - 8 * kEpsilon), kInfeasible);
    add_fault(fault, is_singular(), kSingular);
    Mask faulty = fault != kNoFault;
    set(faulty, problem.spectrum, Vector<Real>(size, 1));
    set(faulty, problem.signal, hermitian(size, [](int i, int) { return Complex(i == 0); }));
    set(faulty, problem.radius, 0.5);
    set(faulty, problem.principal, first_axis<Complex>(size));
  }

  // Whether the constraint can be met, or ignores w, inside R's null space.
  Mask is_singular() const {
    Cholesky<Complex> inside(hermitian(basis.size(), [&](int i, int j) {
      Complex entry = Complex(i == j ? square(problem.radius) : 0) - problem.signal[i][j];
      return where(basis.is_null(i) && basis.is_null(j), entry, Complex(i == j));
    }));
    return basis.has_null() && !(inside.is_positive() && problem.radius > 0);
  }
};

}  // namespace jaxbf::general_rank
