// The smooth test of complete variables, as a tiled product of their bases. A block takes 8 segments
// of the batch against 4 variables, and each thread a quarter of one pair's products.
#include "measures/smooth/mixture.cuh"

constexpr int HIGH = 8, WIDE = 4, DEEP = 32, HALF = TERMS / 2, SQUARES = TERMS * TERMS + 4;

struct alignas(16) Half {
  float of[HALF];
};

// `bases` has a row of terms for each sample of each variable.
extern "C" __global__ void __launch_bounds__(128, 2)
KERNEL(MIXTURE_PARAMETERS, const float *bases, const int *term_counts, const int *count, int rows,
       const int *xs, const int *ys, const i64 *offsets, int segments, int first_y, int stop_y,
       double *out) {
  const int across = (stop_y - first_y + WIDE - 1) / WIDE, own = threadIdx.x / 4;
  const int first = blockIdx.x / across * HIGH, tile_y = first_y + blockIdx.x % across * WIDE;
  const int segment = min(first + own / WIDE, segments - 1), x = xs[segment];
  const int y = min(tile_y + own % WIDE, stop_y - 1);
  const i64 pair = offsets[segment] + y - ys[segment];
  const bool wanted = first + own / WIDE < segments && tile_y + own % WIDE < stop_y &&
                      pair >= offsets[segment] && pair < offsets[segment + 1] &&
                      min(count[x], count[y]) == rows;
  if (!Team::largest((int)wanted)) return;

  Half* panel = (Half*)shared_pool();  // [DEEP][HIGH + WIDE][2]
  float sums[HALF][HALF] = {}, parts[HALF][HALF] = {};
  for (int top = 0; top < rows; top += DEEP) {
    const int depth = min(DEEP, rows - top);
    FOR_EACH(at, depth * (HIGH + WIDE) * 2) {
      const int column = at / 2 % (HIGH + WIDE), row = top + at / 2 / (HIGH + WIDE);
      const int v = column < HIGH ? xs[min(first + column, segments - 1)]
                                  : min(tile_y + column - HIGH, stop_y - 1);
      panel[at] = ((const Half*)bases)[((i64)v * rows + row) * 2 + at % 2];
    }
    __syncthreads();
#pragma unroll 2
    for (int row = 0; row < depth; row++) {
      const Half left = panel[(row * (HIGH + WIDE) + own / WIDE) * 2 + (threadIdx.x >> 1 & 1)];
      const Half right = panel[(row * (HIGH + WIDE) + HIGH + own % WIDE) * 2 + (threadIdx.x & 1)];
#pragma unroll
      for (int at = 0; at < HALF * HALF; at++) {
        float& part = parts[at / HALF][at % HALF];
        part = fmaf(left.of[at / HALF], right.of[at % HALF], part);
      }
    }
    __syncthreads();
    if ((top + DEEP) % ROWS_PER_SUM && top + DEEP < rows) continue;
#pragma unroll
    for (int at = 0; at < HALF * HALF; at++)
      sums[at / HALF][at % HALF] += parts[at / HALF][at % HALF], parts[at / HALF][at % HALF] = 0;
  }

  float* squares = (float*)shared_pool() + own * SQUARES;
  float* quarter = squares + (threadIdx.x >> 1 & 1) * HALF * TERMS + (threadIdx.x & 1) * HALF;
#pragma unroll
  for (int at = 0; at < HALF * HALF; at++)
    quarter[at / HALF * TERMS + at % HALF] = sums[at / HALF][at % HALF] * sums[at / HALF][at % HALF];
  __syncwarp();
  accumulate<4>(squares);
  const Shape shape{term_counts[x], term_counts[y], rows - 1.0f};
  const float score = mixture(squares, shape, {MIXTURE_ARGUMENTS});
  if (wanted && threadIdx.x % 4 == 0) out[pair] = score;
}
