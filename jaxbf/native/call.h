// One call of a kernel on a batch of trials. XLA and NumPy both reach the kernels through this.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace jaxbf {

// An array in row-major order. Its first axes are the batch's, or have length 1 if trials share it.
struct Buffer {
  std::string_view name;
  void* data;
  const int64_t* shape;
  int rank;
  int item_bytes;
  bool is_complex;
};

struct Call {
  std::string_view kernel;
  int batch_rank;
  std::vector<Buffer> operands;
  std::vector<Buffer> results;

  // How many trials have values of their own in this buffer.
  int64_t trials(const Buffer& buffer) const {
    int64_t count = 1;
    for (int axis = 0; axis < batch_rank; axis++) count *= buffer.shape[axis];
    return count;
  }

  // How many items each of those has.
  int64_t items(const Buffer& buffer) const {
    int64_t count = 1;
    for (int axis = batch_rank; axis < buffer.rank; axis++) count *= buffer.shape[axis];
    return count;
  }
};

// Computes the trials from `first` up to `last`. Throws if the buffers do not suit the kernel.
void run(const Call& call, int64_t first, int64_t last);

}  // namespace jaxbf
