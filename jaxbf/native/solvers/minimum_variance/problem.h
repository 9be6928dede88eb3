// How an answer to a robust problem is judged. The twin is problem.py.
#pragma once

#include "solvers/covariance.h"

namespace jaxbf::minimum_variance {

// A vector's direction and length, with no square out of range. Zero points anywhere.
template <class T>
std::pair<Vector<T>, Real> unit_vector(const Span<T>& vector) {
  Real largest = peak(vector), shrink = 1 / largest;
  Mask usable = largest > 0 && is_finite(largest);
  auto shrunk =
      tabulate(vector.size, [&](int i) { return where(usable, vector[i] * shrink, T(1)); });
  Real length = norm(shrunk);
  return {shrunk * (1 / length), largest * length};
}

// A trial's data without their units.
struct Scaled : Rescaled {
  Vector<Complex> center;
  // The length that `center` had.
  Real length;
  // The reduction's rounding error, over that of merely storing the covariance.
  Real error_growth = std::max(1.0, std::sqrt(matrix.rows) / 2);

  Scaled(Matrix<Complex> covariance, const Span<Complex>& response)
      : Rescaled(rescale(std::move(covariance))) {
    std::tie(center, length) = unit_vector(response);
    add_fault(fault, !is_finite(response), kInvalidInput);
  }

  static Scaled read(const Trials& trials) {
    return {trials.matrix<Complex>("covariance"), trials.vector<Complex>("steering")};
  }

  int size() const { return center.size; }
};

// A method's weights, of any positive scale, and its dual bound on the optimum.
struct PrimalDual {
  Vector<Complex> weights;
  Real bound;
  Integer iterations = 0;
  Mask out_of_iterations = false;
};

// Scales the weights onto the constraint, and measures their gap on the unreduced data.
template <class Problem>
Solution judge(const Problem& problem, const PrimalDual& answer, Real tolerance) {
  const Scaled& data = problem.data;
  auto least_gain = [&](const Span<Complex>& w) {
    return dot(w, data.center).re - problem.margin(w);
  };
  Real gain = least_gain(answer.weights);
  Vector<Complex> weights = answer.weights * (1 / where(gain > 0, gain, kNan));
  Real power = quadratic(data.matrix, weights), energy = squared_norm(weights);
  Real error =
      std::sqrt(data.size()) * optimum_error(data.error_growth * energy, power * sqrt(energy));
  Real bound = max(answer.bound - error, 0);
  Mask converged = max(abs(power - bound), error) <= tolerance * power;
  Integer status = earned_status(converged, answer.out_of_iterations);
  set(power <= rounding(data.size()) * energy / 2, status, kSingular);

  Real unit = data.unit / data.length / data.length, violation = max(1 - least_gain(weights), 0);
  weights = weights * (1 / data.length);
  status = settle(status, data.fault, is_finite(unit * power) && is_finite(weights) && unit > 0);
  return {std::move(weights), unit * power, unit * bound, status, answer.iterations, violation};
}

}  // namespace jaxbf::minimum_variance
