// What the library exports. This file is compiled once, for the baseline instruction set.
#include <algorithm>
#include <new>
#include <string>

#include "call.h"
#include "xla/ffi/api/ffi.h"

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

#define EXPORTED extern "C" __attribute__((visibility("default")))

namespace jaxbf {
namespace {

namespace ffi = xla::ffi;

// XLA treats subnormal numbers as zero. Doing the same gives NumPy's calls the same answers.
class FlushingSubnormals {
 public:
  FlushingSubnormals() : before_(read()) { write(before_ | kFlush); }
  ~FlushingSubnormals() { write(before_); }

 private:
#if defined(__SSE2__)
  static constexpr uint64_t kFlush = 0x8040;
  static uint64_t read() { return _mm_getcsr(); }
  static void write(uint64_t flags) { _mm_setcsr(static_cast<unsigned>(flags)); }
#elif defined(__aarch64__)
  static constexpr uint64_t kFlush = 1 << 24;
  static uint64_t read() {
    uint64_t flags;
    asm volatile("mrs %0, fpcr" : "=r"(flags));
    return flags;
  }
  static void write(uint64_t flags) { asm volatile("msr fpcr, %0" : : "r"(flags)); }
#else
  static constexpr uint64_t kFlush = 0;
  static uint64_t read() { return 0; }
  static void write(uint64_t) {}
#endif
  uint64_t before_;
};

// `signature` is the kernel's name and then its operands' names, with a space after each.
ffi::Error run_named(Call& call, std::string_view signature, int64_t first, int64_t last) {
  auto next_word = [&] {
    std::string_view word = signature.substr(0, signature.find(' '));
    signature.remove_prefix(std::min(word.size() + 1, signature.size()));
    return word;
  };
  call.kernel = next_word();
  for (Buffer& operand : call.operands) operand.name = next_word();
  try {
    FlushingSubnormals flushing;
    run(call, first, last);
    return ffi::Error::Success();
  } catch (const std::bad_alloc&) {
    return {ffi::ErrorCode::kResourceExhausted, "A compiled kernel ran out of memory."};
  } catch (const std::exception& error) {
    return ffi::Error::InvalidArgument(std::string(call.kernel) + ": " + error.what());
  }
}

Buffer from_xla(const ffi::AnyBuffer& buffer) {
  ffi::DataType type = buffer.element_type();
  return {{},
          buffer.untyped_data(),
          buffer.dimensions().begin(),
          static_cast<int>(buffer.dimensions().size()),
          static_cast<int>(ffi::ByteWidth(type)),
          type == ffi::C64 || type == ffi::C128};
}

// `vmap` adds leading axes, so the batch's rank follows from the first result's rank for one trial.
ffi::Error run_for_xla(ffi::RemainingArgs operands, ffi::RemainingRets results,
                       std::string_view signature, int64_t trial_rank) {
  Call call;
  for (size_t i = 0; i < operands.size(); i++) {
    call.operands.push_back(from_xla(*operands.get<ffi::AnyBuffer>(i)));
  }
  for (size_t i = 0; i < results.size(); i++) {
    call.results.push_back(from_xla(**results.get<ffi::AnyBuffer>(i)));
  }
  call.batch_rank = call.results[0].rank - static_cast<int>(trial_rank);
  return run_named(call, signature, 0, call.trials(call.results[0]));
}

}  // namespace

EXPORTED XLA_FFI_Error* jaxbf_xla_handler(XLA_FFI_CallFrame* frame) {
  static auto* handler = ffi::Ffi::Bind()
                             .RemainingArgs()
                             .RemainingRets()
                             .Attr<std::string_view>("signature")
                             .Attr<int64_t>("trial_rank")
                             .To(run_for_xla)
                             .release();
  return handler->Call(frame);
}

// Runs a kernel on NumPy's arrays, and returns null or else what went wrong. `layout` holds the
// batch's rank and the numbers of operands and results. Then, for each of those arrays, it holds
// the bytes of an item, whether items are complex, the rank and the shape.
EXPORTED const char* jaxbf_run(const char* signature, const int64_t* layout, void* const* data,
                               int64_t first, int64_t last) {
  auto next = [&] { return static_cast<int>(*layout++); };
  Call call;
  call.batch_rank = next();
  call.operands.resize(next());
  call.results.resize(next());
  for (std::vector<Buffer>* buffers : {&call.operands, &call.results}) {
    for (Buffer& buffer : *buffers) {
      buffer.data = *data++;
      buffer.item_bytes = next();
      buffer.is_complex = next();
      buffer.rank = next();
      buffer.shape = layout;
      layout += buffer.rank;
    }
  }
  ffi::Error outcome = run_named(call, signature, first, last);
  if (outcome.success()) return nullptr;
  thread_local std::string message;
  message = outcome.message();
  return message.c_str();
}

// The instruction sets that this processor can run, the fastest first.
EXPORTED const char* jaxbf_instruction_sets() {
#if defined(__x86_64__)
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
    return wide ? "avx512 avx2 baseline" : "avx2 baseline";
  }
#endif
  return "baseline";
}

// The digest of the sources that the library was built from.
EXPORTED const char* jaxbf_source_digest() { return JAXBF_SOURCE_DIGEST; }

}  // namespace jaxbf
