// The form to which a ball and an ellipsoid both reduce. The twin is pencil.py, which derives it.
#pragma once

#include "numerics/tridiagonal.h"
#include "solvers/solution.h"

namespace jaxbf::minimum_variance {

// For y = (R + γP)⁻¹e₁: y₁, yᵀPy and yᵀP(R + γP)⁻¹Py.
struct Moments {
  Real response = 0, spread = 0, curvature = 0;
};

struct Pencil {
  // R and P.
  Tridiagonal power, shape;
  Real radius;
  // The multiple of I in P that stands for rounding.
  Real thickness;
  Real least_loading;

  Tridiagonal loaded(Real loading) const {
    return {power.diagonal + shape.diagonal * loading, power.beside + shape.beside * loading};
  }

  // Evaluates y₁'s continued fraction, carrying two derivatives along.
  Moments moments(Real loading) const {
    Moments below;
    for (int i = power.size() - 1; i >= 0; i--) {
      Real beside = power.beside[i] + loading * shape.beside[i];
      Real squared = square(beside), cross = 2 * beside * shape.beside[i];
      Real pivot = power.diagonal[i] + loading * shape.diagonal[i] - squared * below.response;
      Real slope = shape.diagonal[i] + squared * below.spread - cross * below.response;
      Real curve = squared * below.curvature - cross * below.spread +
                   square(shape.beside[i]) * below.response;
      Real inverse = 1 / pivot, spread = slope * inverse * inverse;
      below = {inverse, spread, (curve * inverse + slope * spread) * inverse};
    }
    return below;
  }

  // Turns a bound for P into one for P without its thickness, where R + P = I.
  Real thinned(Real bound, Real loading, Real spread_by_power) const {
    constexpr double kThicknessCost = 4;
    return bound * max(1 - (1 + kThicknessCost * loading) * thickness * (1 + spread_by_power), 0);
  }

  // The root if e₁ were an eigenvector.
  Real mean_loading() const {
    Real width = sqrt(shape.diagonal[0]), room = 1 - radius * width;
    return max(radius * power.diagonal[0] / (width * where(room > 0, room, 1)), least_loading);
  }
};

// Adds the pencil's fault to the trial's. A faulty trial gets a harmless pencil.
inline Pencil diagnose(Tridiagonal power, Tridiagonal shape, Real radius, Real thickness,
                       double rounding, Integer& fault) {
  constexpr double kPivotError = 4;
  int size = power.size();
  Mask definite = power.exceeds(rounding), singular = false;
  Real least = where(definite, kEpsilon * kEpsilon, rounding);
  Pencil pencil{std::move(power), std::move(shape), radius, thickness, least};
  if (Mask indefinite = fault == kNoFault && !definite; any(indefinite)) {
    while (any(indefinite = indefinite && least < 1 && !pencil.loaded(least / 2).exceeds(0))) {
      set(indefinite, least, 8 * least);
    }
    singular = !definite && !(least * sqrt(pencil.moments(least).spread) < radius);
  }
  Mask feasible = square(radius) * pencil.shape.pivots()[0] < 1 - kPivotError * kEpsilon;
  add_fault(fault, !feasible, kInfeasible);
  add_fault(fault, singular, kSingular);

  Mask faulty = fault != kNoFault;
  set(faulty, pencil.power, Tridiagonal::identity(size));
  set(faulty, pencil.shape, Tridiagonal::identity(size));
  set(faulty, pencil.radius, 0);
  set(faulty, pencil.thickness, 0);
  pencil.least_loading = where(faulty, kEpsilon * kEpsilon, least);
  return pencil;
}

}  // namespace jaxbf::minimum_variance
