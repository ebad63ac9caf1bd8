// Makes and moves matchings where the measures' kernels read them, with the very steps of
// gpudep.backends.matcher. A warp copies 32 lines together, and then each lane works on one.
#include "backends/common.cuh"

enum Duty { SHUFFLE, MOVE, COPY };

// The next number below `stop` of a linear congruential generator.
DEVICE int next_below(u32& state, u32 stop) {
  state = state * 1664525u + 1013904223u;
  return __umulhi(state, stop);
}

// Line to[i] of `target` becomes a new matching, or line from[i] of `source` with or without swaps.
extern "C" __global__ void __launch_bounds__(128)
KERNEL(const i64 *n, const int *x, const int *y, const int *first, const int *size, int rows,
       int duty, int lines, const int *pairs, const u32 *seeds, const int *swaps,
       const int *source, const int *from, int *target, const int *to) {
  const int own = blockIdx.x * blockDim.x + threadIdx.x, lowest = own - Team::lane();
  for (int line = lowest; line < min(lowest + 32, lines); line++) {
    const int* given = duty == SHUFFLE ? nullptr : source + (i64)from[line] * rows;
    int* made = target + (i64)to[line] * rows;
    for (int at = Team::lane(); at < rows; at += 32) made[at] = given ? given[at] : 0;
  }
  __syncwarp();
  if (own >= lines || duty == COPY) return;

  int* matching = target + (i64)to[own] * rows;
  const i64 offset = (i64)pairs[own] * rows;
  const int points = n[pairs[own]];
  x += offset, y += offset, first += offset, size += offset;
  u32 state = seeds[own];
  for (int at = 0; duty == SHUFFLE && at < points; at++) {
    const int other = y[first[at] + next_below(state, at - first[at] + 1)];
    matching[y[at]] = matching[other];
    matching[other] = x[at];
  }
  for (int swap = 0; duty == MOVE && swap < swaps[own]; swap++) {
    const int at = next_below(state, points), one = y[at];
    const int other = y[first[at] + next_below(state, size[at])], held = matching[one];
    matching[one] = matching[other];
    matching[other] = held;
  }
}
