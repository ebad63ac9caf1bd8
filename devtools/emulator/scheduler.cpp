// Runs a launch one block at a time, with a fiber for each thread.
//
// Each warp runs as far as it can before the next one starts, which is the order most likely to
// show a missing barrier in the results. The checker finds races in any order.
#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <numeric>
#include <random>
#include <vector>

#include "emulator.h"

namespace emulator {

Dim thread_index, block_index, block_size, grid_size;
unsigned char* dynamic_shared;
int order;

namespace {

enum State { READY, AT_EXCHANGE, AT_WARP_BARRIER, AT_BLOCK_BARRIER, FINISHED };

struct Fiber {
  jmp_buf resume;
  bool started;
  State state;
  int line;
  uint64_t offered;
};

constexpr int MOST_THREADS = 1024, STACK_BYTES = 64 * 1024;
Fiber fibers[MOST_THREADS];
char stacks[MOST_THREADS][STACK_BYTES];
uint64_t exchanged[MOST_THREADS];
jmp_buf scheduler;
const char* failure;
const Kernel* running;
void** running_arguments;
std::mt19937 generator;

void wait_at(State state, int line) {
  Fiber& fiber = fibers[thread_index.x];
  fiber.state = state;
  fiber.line = line;
  if (!_setjmp(fiber.resume)) _longjmp(scheduler, 1);
}

void fiber_main() {
  for (;;) {
    running->run(running_arguments);
    wait_at(FINISHED, 0);
  }
}

// ucontext makes the stack. Switching by _longjmp avoids its system call.
void resume(int thread) {
  thread_index.x = thread;
  on_thread(thread);
  if (!_setjmp(scheduler)) {
    if (fibers[thread].started) _longjmp(fibers[thread].resume, 1);
    fibers[thread].started = true;
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks[thread], 0, STACK_BYTES};
    makecontext(&context, fiber_main, 0);
    setcontext(&context);
  }
  on_thread(-1);
}

std::vector<int> in_order(int count) {
  std::vector<int> indices(count);
  std::iota(indices.begin(), indices.end(), 0);
  if (order == 1) std::reverse(indices.begin(), indices.end());
  if (order > 1) std::shuffle(indices.begin(), indices.end(), generator);
  return indices;
}

bool all_at_one_place(const Fiber* first, int count) {
  return std::all_of(first, first + count, [first](const Fiber& fiber) {
    return fiber.state == first->state && fiber.line == first->line;
  });
}

void run_warp(int warp) {
  const std::vector<int> lanes = in_order(32);
  Fiber* own = fibers + 32 * warp;
  for (;;) {
    for (int lane : lanes)
      if (!failure) resume(32 * warp + lane);
    if (!failure && !all_at_one_place(own, 32))
      failure = "the lanes of a warp wait at different places";
    if (failure || own->state >= AT_BLOCK_BARRIER) return;
    if (own->state == AT_WARP_BARRIER) on_warp_barrier(warp);
    for (int lane = 0; lane < 32; lane++) exchanged[32 * warp + lane] = own[lane].offered;
  }
}

void run_block(int threads) {
  do {
    on_block_barrier();
    for (int warp : in_order(threads / 32)) run_warp(warp);
    if (!failure && !all_at_one_place(fibers, threads))
      failure = "the warps of a block wait at different places";
  } while (!failure && fibers[0].state != FINISHED);
}

}  // namespace

void fail(const char* reason) {
  failure = reason;
  _longjmp(scheduler, 1);
}

void block_barrier(int line) { wait_at(AT_BLOCK_BARRIER, line); }
void warp_barrier(int line) { wait_at(AT_WARP_BARRIER, line); }

const uint64_t* exchange(unsigned mask, uint64_t value, int line) {
  if (mask != ~0u) fail("only whole warps are emulated");
  fibers[thread_index.x].offered = value;
  wait_at(AT_EXCHANGE, line);
  return exchanged + (thread_index.x & ~31u);
}

const char* launch(const Kernel& kernel, unsigned blocks, unsigned threads, size_t shared,
                   void** arguments, int device) {
  if (failure)
    for (Fiber& fiber : fibers) fiber.started = false;
  failure = nullptr;
  running = &kernel;
  running_arguments = arguments;
  grid_size.x = blocks;
  block_size.x = threads;
  generator.seed(order);
  dynamic_shared = static_cast<unsigned char*>(allocate(shared, device));
  on_launch(kernel, device);
  for (int block : in_order(blocks)) {
    block_index.x = block;
    on_block(dynamic_shared, shared);
    if (!failure) run_block(threads);
  }
  release(dynamic_shared, shared);
  return failure;
}

}  // namespace emulator
