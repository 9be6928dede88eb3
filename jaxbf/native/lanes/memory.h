// Memory for a kernel's arrays. Every group of trials asks for the same sizes again, so freed
// blocks are kept, and an array costs a few instructions.
#pragma once

#include <cstddef>
#include <new>
#include <utility>

#include "lanes/lanes.h"

namespace jaxbf {

// Serves its thread for as long as it lives.
class MemoryPool {
 public:
  MemoryPool() { current_ = this; }
  MemoryPool(const MemoryPool&) = delete;
  ~MemoryPool() {
    for (Block* block : free_) {
      while (block) ::operator delete(std::exchange(block, block->next), kAlignment);
    }
    current_ = nullptr;
  }

  __attribute__((noinline)) static void* take(size_t bytes) {
    if (!kKeepsBlocks) return ::operator new(bytes, kAlignment);
    Block** list = &current_->free_[size_class(bytes)];
    if (*list) return std::exchange(*list, (*list)->next) + 1;
    void* memory = ::operator new(sizeof(Block) + (size_t{1} << size_class(bytes)), kAlignment);
    return new (memory) Block{nullptr, list} + 1;
  }

  static void give_back(void* memory) noexcept {
    if (!kKeepsBlocks) return ::operator delete(memory, kAlignment);
    Block* block = static_cast<Block*>(memory) - 1;
    block->next = std::exchange(*block->list, block);
  }

 private:
  // Stands before the memory that it describes.
  struct alignas(JAXBF_VECTOR_BYTES) Block {
    Block* next;
    // The free blocks of its size.
    Block** list;
  };

  // The address sanitiser can only check blocks of the exact size that are really freed.
#if defined(JAXBF_SANITIZE)
  static constexpr bool kKeepsBlocks = false;
#else
  static constexpr bool kKeepsBlocks = true;
#endif
  static constexpr std::align_val_t kAlignment{JAXBF_VECTOR_BYTES};

  static int size_class(size_t bytes) { return 64 - __builtin_clzll(bytes ? bytes - 1 : 63); }

  static inline thread_local MemoryPool* current_ = nullptr;
  Block* free_[64] = {};
};

}  // namespace jaxbf
