// Device memory, and a check of every access that a kernel makes to it or to shared memory.
//
// Kernels are built with -fsanitize=thread, which puts a call before each load and store. Those
// calls come here in place of the sanitizer's own library. Two accesses race when one is not a
// read, they are not both atomic, and no barrier of both threads lies between them.
#include <sys/mman.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <vector>

#include "emulator.h"

namespace emulator {
namespace {

constexpr size_t GRAIN = 2;  // No kernel writes anything smaller.
constexpr size_t HEAP_BYTES = size_t(1) << 31, STATIC_BYTES = 1 << 16, RED_ZONE = 4096;
enum Flag : uint8_t { DEVICE_BITS = 15, WRITTEN = 16, GAP = 32 };  // Device 0 is stored as 1.

struct Visit {
  uint32_t epoch, warp_epoch;
  uint16_t thread;
  bool other_lanes, other_warps;
};

template <class T> T* reserve(size_t count) {
  const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
  void* start = mmap(nullptr, count * sizeof(T), PROT_READ | PROT_WRITE, flags, -1, 0);
  if (start == MAP_FAILED) abort();
  return static_cast<T*>(start);
}

// Grains of the heap come first, and those of the kernel's static variables after them.
char* const heap = reserve<char>(HEAP_BYTES);
uint8_t* const flags = reserve<uint8_t>((HEAP_BYTES + STATIC_BYTES) / GRAIN);
Visit (*const visits)[3] = reserve<Visit[3]>((HEAP_BYTES + STATIC_BYTES) / GRAIN);
std::map<size_t, std::vector<char*>> spare_blocks;
std::vector<uint8_t*> gaps;
size_t heap_used = RED_ZONE;

const Kernel* kernel;
char* shared_start;
size_t shared_bytes;
int thread = -1, current_device;
uint32_t epoch = 1, launch_epoch, block_epoch, warp_epochs[32];

size_t grain_of(const void* address) { return (static_cast<const char*>(address) - heap) / GRAIN; }
size_t grains(size_t bytes) { return (bytes + GRAIN - 1) / GRAIN; }

size_t block_size_for(size_t bytes) {
  size_t size = RED_ZONE;
  while (size < bytes) size *= 2;
  return size;
}

[[noreturn]] void report(const char* what, bool shared) {
  static char message[200];
  snprintf(message, sizeof message, "%s in %s memory (block %u, thread %d)", what,
           shared ? "shared" : "global", block_index.x, thread);
  fail(message);
}

void check_grain(size_t grain, Access access, bool shared) {
  if ((flags[grain] & (DEVICE_BITS | GAP)) != current_device + 1) report("overrun", shared);
  if (access != WRITE && !(flags[grain] & WRITTEN)) report("uninitialised read", shared);
  flags[grain] |= WRITTEN;
  const uint32_t warp_epoch = warp_epochs[thread >> 5];
  for (int kind = READ; kind <= ATOMIC; kind++) {
    const Visit& last = visits[grain][kind];
    if (last.epoch < launch_epoch || (kind == access && kind != WRITE)) continue;
    if (last.epoch < block_epoch && !shared) report("race between blocks", shared);
    if (last.epoch != epoch) continue;
    if (last.other_warps || last.thread >> 5 != thread >> 5) report("race between warps", shared);
    if (last.warp_epoch == warp_epoch && (last.other_lanes || last.thread != thread))
      report("race between lanes", shared);
  }
  Visit& own = visits[grain][access];
  const bool same = own.epoch == epoch;
  own = {epoch, warp_epoch, uint16_t(thread),
         same && own.warp_epoch == warp_epoch && (own.other_lanes || own.thread != thread),
         same && (own.other_warps || own.thread >> 5 != thread >> 5)};
}

}  // namespace

void* allocate(size_t bytes, int device) {
  std::vector<char*>& spare = spare_blocks[block_size_for(bytes)];
  if (spare.empty()) {
    spare.push_back(heap + heap_used);
    heap_used += block_size_for(bytes) + RED_ZONE;
    if (heap_used > HEAP_BYTES) abort();
  }
  char* start = spare.back();
  spare.pop_back();
  memset(flags + grain_of(start), device + 1, grains(bytes));
  return start;
}

void release(void* start, size_t bytes) {
  memset(flags + grain_of(start), 0, grains(bytes));
  spare_blocks[block_size_for(bytes)].push_back(static_cast<char*>(start));
}

void mark_written(void* start, size_t bytes) {
  for (size_t at = 0; at < grains(bytes); at++)
    flags[grain_of(start) + at] = (flags[grain_of(start) + at] & DEVICE_BITS) | WRITTEN;
}

void fence_table(void* start, size_t bytes, size_t with_gap) {
  if (thread & 31) return;  // All of a team's threads take the same tables.
  uint8_t* own = flags + grain_of(start);
  for (size_t at = 0; at < bytes / GRAIN; at++) own[at] &= ~GAP;
  for (size_t at = bytes / GRAIN; at < with_gap / GRAIN; at++) {
    own[at] |= GAP;
    gaps.push_back(own + at);
  }
}

void check(const void* address, size_t bytes, Access access) {
  if (thread < 0) return;
  const char* at = static_cast<const char*>(address);
  const bool is_static = at >= kernel->statics && at < kernel->statics_end;
  if (!is_static && size_t(at - heap) >= HEAP_BYTES) return;  // The thread's own stack.
  const size_t offset = is_static ? HEAP_BYTES + (at - kernel->statics) : at - heap;
  const bool shared = is_static || size_t(at - shared_start) < shared_bytes + RED_ZONE;
  for (size_t grain = offset / GRAIN; grain < grains(offset + bytes); grain++)
    check_grain(grain, access, shared);
}

void on_launch(const Kernel& launched, int device) {
  for (uint8_t* gap : gaps) *gap &= ~GAP;  // A pool may hand the same memory out again.
  gaps.clear();
  kernel = &launched;
  current_device = device;
  launch_epoch = ++epoch;
}

void on_block(void* shared, size_t bytes) {
  shared_start = static_cast<char*>(shared);
  shared_bytes = bytes;
  block_epoch = ++epoch;
  memset(flags + grain_of(shared), current_device + 1, grains(bytes));
  memset(flags + HEAP_BYTES / GRAIN, current_device + 1,
         grains(kernel->statics_end - kernel->statics));
}

void on_block_barrier() { epoch++; }
void on_warp_barrier(int warp) { warp_epochs[warp]++; }
void on_thread(int now) { thread = now; }

}  // namespace emulator

extern "C" {
#define HOOKS(bytes)                                                                   \
  void __tsan_read##bytes(void* at) { emulator::check(at, bytes, emulator::READ); }    \
  void __tsan_write##bytes(void* at) { emulator::check(at, bytes, emulator::WRITE); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* at, size_t bytes) { emulator::check(at, bytes, emulator::READ); }
void __tsan_write_range(void* at, size_t bytes) { emulator::check(at, bytes, emulator::WRITE); }
void __tsan_init() {}
}
