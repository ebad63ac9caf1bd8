// The products of whole blocks of variables, as a tiled product of a matrix's rows.
// A block takes 16 segments of the batch against 16 variables. Each sum runs in the samples' order,
// so it does not depend on the batch.
#include "backends/common.cuh"

constexpr int TILE = 16;

extern "C" __global__ void __launch_bounds__(256)
KERNEL(const double *matrix, int rows, const int *xs, const int *ys,
       const i64 *offsets, int segments, int first_y, int stop_y, double *out) {
  __shared__ double left[TILE][TILE + 1], right[TILE][TILE + 1];
  const int row = threadIdx.x / TILE, column = threadIdx.x % TILE;
  const int across = (stop_y - first_y + TILE - 1) / TILE;
  const int segment = blockIdx.x / across * TILE + row,
            tile_y = first_y + blockIdx.x % across * TILE;
  const int own = min(segment, segments - 1);
  const i64 pair = offsets[own] + tile_y + column - ys[own];
  const bool wanted = segment < segments && pair >= offsets[own] && pair < offsets[own + 1];
  // A batch can span many strips of variables, and each segment meets only one of them.
  if (!Team::largest((int)wanted)) return;

  const double* x = matrix + (i64)xs[own] * rows;
  const double* y = matrix + (i64)min(tile_y + row, stop_y - 1) * rows;

  double r = 0;
  for (int at = column; at - column < rows; at += TILE) {
    left[row][column] = at < rows ? x[at] : 0;
    right[row][column] = at < rows ? y[at] : 0;
    __syncthreads();
    for (int k = 0; k < TILE; k++) r = fma(left[row][k], right[column][k], r);
    __syncthreads();
  }
  if (wanted) out[pair] = r > 1 ? 1 : r < -1 ? -1 : r;
}
