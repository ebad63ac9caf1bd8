// What the kernels that make and move matchings share. The steps are those of gpudep.backends.matcher.
#pragma once
#include "backends/common.cuh"

DEVICE u32 seed_of(u64 counter) { return mix64(counter) >> 32; }

// The next number below `stop` of a linear congruential generator.
DEVICE int next_below(u32& state, u32 stop) {
  state = state * 1664525u + 1013904223u;
  return __umulhi(state, stop);
}

// For each lane with a line `to` of 0 or more, the whole warp copies its line `from`, or clears it.
DEVICE void copy_lines(const int* source, int from, int* target, int to, int rows) {
  for (int lane = 0; lane < 32; lane++) {
    const i64 given = __shfl_sync(ALL_LANES, from, lane), made = __shfl_sync(ALL_LANES, to, lane);
    for (int at = Team::lane(); made >= 0 && at < rows; at += 32)
      target[made * rows + at] = source ? source[given * rows + at] : 0;
  }
  __syncwarp();
}
