// What the stand-in driver, the scheduler, the memory checker and emulated kernels share.
#pragma once
#include <cstddef>
#include <cstdint>

namespace emulator {

struct Dim { unsigned x; };
extern Dim thread_index, block_index, block_size, grid_size;
extern unsigned char* dynamic_shared;

// A kernel built for the CPU. Its static shared variables lie in [statics, statics_end).
struct Kernel {
  void (*run)(void** arguments);
  char *statics, *statics_end;
};

// scheduler.cpp. `order` 0 runs threads ascending, 1 descending, and any other in a seeded shuffle.
extern int order;
const char* launch(const Kernel& kernel, unsigned blocks, unsigned threads, size_t shared,
                   void** arguments, int device);
[[noreturn]] void fail(const char* reason);
void block_barrier(int line);
void warp_barrier(int line);
const uint64_t* exchange(unsigned mask, uint64_t value, int line);  // Every lane's value.

// checker.cpp
enum Access { READ, WRITE, ATOMIC };
void* allocate(size_t bytes, int device);
void release(void* start, size_t bytes);
void mark_written(void* start, size_t bytes);
void fence_table(void* start, size_t bytes, size_t with_gap);
void check(const void* address, size_t bytes, Access access);
void on_launch(const Kernel& kernel, int device);
void on_block(void* shared, size_t bytes);
void on_block_barrier();
void on_warp_barrier(int warp);
void on_thread(int thread);  // -1 while no kernel code runs.

}  // namespace emulator
