// The table of kernels. This file is compiled once for each instruction set and precision.
#include "numerics/kernels.h"

#include "metrics/scores.h"
#include "scenarios/wishart.h"
#include "solvers/general_rank/kernels.h"
#include "solvers/max_min/kernels.h"
#include "solvers/minimum_variance/ball.h"
#include "solvers/minimum_variance/baselines.h"
#include "solvers/minimum_variance/ellipsoid.h"
#include "solvers/multi_ball/kernels.h"

namespace jaxbf {
namespace {

using Kernel = void (*)(Trials&);

struct Row {
  std::string_view name;
  Kernel kernel;
  // Where there is one, it takes the place of `kernel` if the first operand is complex.
  Kernel complex_kernel = nullptr;
};

constexpr Row kKernels[] = {
    {"eigh", numerics::eigh<Real>, numerics::eigh<Complex>},
    {"tridiagonalize", numerics::tridiagonalize<Real>, numerics::tridiagonalize<Complex>},
    {"cholesky", numerics::cholesky<Real>, numerics::cholesky<Complex>},
    {"whiten", numerics::whiten<Real>, numerics::whiten<Complex>},
    {"solve_positive", numerics::solve_positive<Real>, numerics::solve_positive<Complex>},
    {"is_positive", numerics::is_positive<Real>, numerics::is_positive<Complex>},
    {"invert_positive", numerics::invert_positive<Real>, numerics::invert_positive<Complex>},
    {"matmul", numerics::matmul<Real>, numerics::matmul<Complex>},
    {"cis", numerics::cis},
    {"direction", numerics::direction},
    {"fold_in", numerics::fold_in},
    {"random_bits", numerics::random_bits},
    {"wishart", draw_wishart},
    {"power", scores::power},
    {"optimal_sinr", scores::optimal_sinr},
    {"mvdr", minimum_variance::mvdr},
    {"eigenspace", minimum_variance::eigenspace},
    {"worst_case", minimum_variance::worst_case},
    {"rmvb", minimum_variance::rmvb},
    {"multi_ball", multi_ball::solve_by_sca},
    {"multi_ball.descend", multi_ball::descend_from},
    {"multi_ball.maximise", multi_ball::maximise_dual},
    {"general_rank", general_rank::solve_globally},
    {"general_rank.prepare", general_rank::prepare},
    {"general_rank.pencil", general_rank::diagonalise_pencil},
    {"general_rank.at_fixed_alpha", general_rank::solve_at_fixed_alpha},
    {"max_min.relaxation", max_min::relaxation},
    {"max_min.bound", max_min::bound},
    {"max_min.auto", max_min::from_relaxation<max_min::automatic::solve>},
    {"max_min.sdr", max_min::from_relaxation<max_min::sdr::solve>},
    {"max_min.phase", max_min::local_method<max_min::phase::solve>},
    {"max_min.admm", max_min::local_method<max_min::admm::solve>},
};

Kernel find_kernel(const Call& call) {
  for (const Row& row : kKernels) {
    if (row.name != call.kernel) continue;
    return row.complex_kernel && call.operands.at(0).is_complex ? row.complex_kernel : row.kernel;
  }
  throw std::invalid_argument("there is no such kernel.");
}

}  // namespace

void run(const Call& call, int64_t first, int64_t last) {
  Kernel kernel = find_kernel(call);
  MemoryPool pool;
  for (int64_t start = first; start < last; start += kLanes) {
    Trials trials(call, start, last);
    kernel(trials);
  }
}

}  // namespace jaxbf
