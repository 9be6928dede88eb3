// The small-matrix kernels and random numbers that JAX code calls. Each is named after its twin.
#pragma once

#include "lanes/trials.h"
#include "numerics/cholesky.h"
#include "numerics/eigh.h"
#include "numerics/random.h"

namespace jaxbf::numerics {

template <class T>
void eigh(Trials& trials) {
  Eigenpairs<T> pairs = jaxbf::eigh(trials.matrix<T>("matrix"));
  trials.answer(pairs.values, transposed(pairs.vectors));
}

template <class T>
void tridiagonalize(Trials& trials) {
  auto [reduced, basis] =
      jaxbf::tridiagonalize(trials.matrix<T>("matrix"), trials.vector<T>("first"));
  trials.answer(reduced.diagonal, reduced.beside, basis.reflectors, basis.taus, basis.sign);
}

template <class T>
void cholesky(Trials& trials) {
  Cholesky<T> factors(trials.matrix<T>("matrix"));
  trials.answer(factors.root() * where(factors.is_positive(), 1, kNan));
}

template <class T>
void whiten(Trials& trials) {
  Cholesky<T> factors(trials.matrix<T>("matrix"));
  trials.answer(adjoint(factors.root()),
                transposed(factors.whiten(transposed(trials.matrix<T>("columns")))));
}

template <class T>
void solve_positive(Trials& trials) {
  Cholesky<T> factors(trials.matrix<T>("matrix"));
  if (trials.has("vector")) return trials.answer(factors.solve(trials.vector<T>("vector")));
  Matrix<T> rows = transposed(trials.matrix<T>("columns"));
  for (int r = 0; r < rows.rows; r++) rows[r].copy(factors.solve(rows[r]));
  trials.answer(transposed(rows));
}

template <class T>
void is_positive(Trials& trials) {
  trials.answer(Cholesky<T>(trials.matrix<T>("matrix")).is_positive());
}

template <class T>
void invert_positive(Trials& trials) {
  trials.answer(Cholesky<T>(trials.matrix<T>("matrix")).inverse());
}

template <class T>
void matmul(Trials& trials) {
  trials.answer(jaxbf::matmul(trials.matrix<T>("left"), trials.matrix<T>("right")));
}

inline void cis(Trials& trials) {
  Vector<Real> angles = trials.vector<Real>("angles");
  trials.answer(tabulate(angles.size, [&](int i) { return jaxbf::cis(angles[i]); }));
}

// The unit vectors at these angles, in radians. The twin is in arrays/manifold.py.
inline void direction(Trials& trials) {
  Vector<Real> azimuths = trials.vector<Real>("azimuth"),
               elevations = trials.vector<Real>("elevation");
  Matrix<Real> towards(azimuths.size, 3);
  for (int i = 0; i < azimuths.size; i++) {
    Complex up = jaxbf::cis(elevations[i]), level = jaxbf::cis(azimuths[i]) * up.re;
    towards[i][0] = level.re;
    towards[i][1] = level.im;
    towards[i][2] = up.im;
  }
  trials.answer(towards);
}

inline void fold_in(Trials& trials) {
  Key key = read_key(trials).fold_in(trials.scalar<Bits>("number"));
  Bits words[] = {key.first, key.second};
  trials.answer(Span<Bits>{words, 2});
}

inline void random_bits(Trials& trials) {
  static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "A number's low word is stored first.");
  Key key = read_key(trials);
  int count = trials.setting("count"), words = trials.setting("width") / 32;
  Vector<Bits> bits(words * count);
  key.draw(count, 0, [&](int i, Words w) {
    if (words == 2) {
      bits[2 * i] = w.b;
      bits[2 * i + 1] = w.a;
    } else {
      bits[i] = w.a ^ w.b ^ w.c ^ w.d;
    }
  });
  trials.answer(bits);
}

}  // namespace jaxbf::numerics
