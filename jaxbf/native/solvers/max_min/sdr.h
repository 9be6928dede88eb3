// Randomisation of the relaxed matrix X = FFᴴ. The twin is sdr.py.
//
// A candidate is Be for random numbers e, where B is F or √diag(X). B's columns are orthogonal, so
// a candidate's level follows from e without its weights, which only the winner needs.
#pragma once

#include "solvers/max_min/certificate.h"

namespace jaxbf::max_min::sdr {

constexpr int kDrawsAtOnce = 16;
enum Procedure { kRandA, kRandB, kRandC };

// The candidates of one procedure, and the best of them so far.
struct Candidates {
  // B's columns, as rows, and their squared lengths.
  Matrix<Complex> columns;
  Vector<Real> powers;
  // Row i turns e into user i's response over its threshold. An absent user repeats a present one.
  Matrix<Complex> responses;
  Vector<Complex> best;

  Candidates(const Users& users, Matrix<Complex> given) : columns(std::move(given)) {
    int count = users.count(), size = columns.rows;
    powers = tabulate(size, [&](int j) { return squared_norm(columns[j]); });
    responses = tabulate(count, size, [&](int i, int j) {
      return dot(users.directions[i], columns[j]) * (1 / users.thresholds[i]);
    });
    Integer weakest = argmax(count, [&](int i) { return users.thresholds[i]; });
    auto stand_in = pick(count, weakest, [&](int i) { return Vector<Complex>(responses[i]); });
    for (int i = 0; i < count; i++) set(!users.present(i), responses[i], stand_in);
    best = Vector<Complex>(size, Complex(0));
  }

  // Keeps e where its level exceeds `level`, which then rises to it. Says where that is.
  Mask offer(const Span<Complex>& e, Real& level) {
    Real energy = sum(e.size, [&](int j) { return powers[j] * abs2(e[j]); }), least = kInfinity;
    for_each_row(responses, 0, responses.rows, e, [&](int, const auto& sums) {
      Real power = abs2(sums.plain());
      set(power < least, least, power);
    });
    if (!any(least > level * energy)) return false;
    Mask better = least / energy > level;
    set(better, level, least / energy);
    set(better, best, e);
    return better;
  }
};

// The best of the random draws from X, and of its principal eigenvector if its rank is one.
inline CommonBeam solve(const Trials& trials, const Problem& problem, Key key,
                        const Relaxation& relaxed) {
  const Users& users = problem.users;
  int size = users.antennas(), draws = trials.setting("randomizations");
  int at_once = std::min(draws, kDrawsAtOnce), part = at_once * size;
  Vector<Integer> procedures = trials.vector<Integer>("procedures");
  Matrix<Complex> relaxed_matrix = relaxed.matrix();
  Candidates shaped(users, relaxed.factor_rows());
  Candidates diagonal(users, tabulate(size, size, [&](int i, int j) {
                        return Complex(i == j ? sqrt(relaxed_matrix[i][i].re) : 0);
                      }));

  Vector<Complex> weights = relaxed.vectors[0] * where(relaxed.rank == 1, 1, 0);
  Real level = users.level(weights);
  Mask shaped_leads = false, diagonal_leads = false;
  for (int group = 0; group * at_once < draws; group++) {
    // A group's numbers are the angles of each procedure in turn, and then randC's powers.
    Key own = key.fold_in(group);
    int count = std::min(at_once, draws - group * at_once) * size;
    for (Integer listed : procedures) {
      int procedure = listed.raw[0];
      Vector<Complex> numbers = to_rough_phasors(own.rough_uniform(count, procedure * part));
      if (procedure == kRandC)
        numbers = numbers * to_rough_magnitudes(own.rough_uniform(count, 3 * part));
      bool is_diagonal = procedure == kRandB;
      for (int start = 0; start < count; start += size) {
        Mask better =
            (is_diagonal ? diagonal : shaped).offer(numbers.from(start).first(size), level);
        set(better, diagonal_leads, is_diagonal);
        set(better, shaped_leads, !is_diagonal);
      }
    }
  }
  set(shaped_leads, weights, combine(shaped.columns, shaped.best));
  set(diagonal_leads, weights, combine(diagonal.columns, diagonal.best));
  return {std::move(weights), relaxed.status, relaxed.iterations, relaxed.bound};
}

}  // namespace jaxbf::max_min::sdr
