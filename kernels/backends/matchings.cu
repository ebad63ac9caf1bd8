// Makes shuffles where the measures' kernels read them, with a thread for each.
#include "backends/matchings.cuh"

// Segment s has the lines from offsets[s] on, which shuffle pairs[s] with counters from counters[s].
extern "C" __global__ void __launch_bounds__(128)
KERNEL(const i64 *n, const int *x, const int *y, const int *first, int rows, const int *pairs,
       const i64 *offsets, const u64 *counters, int segments, int *made) {
  const int line = blockIdx.x * blockDim.x + threadIdx.x;
  const bool is_wanted = line < offsets[segments];
  copy_lines(nullptr, 0, made, is_wanted ? line : -1, rows);
  if (!is_wanted) return;

  const int segment = bin_of(offsets, segments, line), points = n[pairs[segment]];
  const i64 offset = (i64)pairs[segment] * rows;
  x += offset, y += offset, first += offset;
  int* matching = made + (i64)line * rows;
  u32 state = seed_of(counters[segment] + (line - offsets[segment]));
  for (int at = 0; at < points; at++) {
    const int other = y[first[at] + next_below(state, at - first[at] + 1)];
    matching[y[at]] = matching[other];
    matching[other] = x[at];
  }
}
