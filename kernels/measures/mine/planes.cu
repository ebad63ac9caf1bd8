// Prepares each group of 32 variables for tiles.cu, once for a table. A warp takes a group.
//
// Without gaps, a row becomes two planes for each number of bins, with a bit for each variable.
// With gaps the cuts depend on the pair, so the row keeps its 32 ranks, with -1 for a gap.
#include "measures/mine/nine.cuh"

extern "C" __global__ void __launch_bounds__(32)
KERNEL(const int *count, const RANK *position, const u32 *starts, int rows, int variables,
       int gaps, u64 *planes, int *bins_made, short *ranks) {
  const int lane = threadIdx.x, group = blockIdx.x, v = min(32 * group + lane, variables - 1);
  position += (i64)v * rows;
  if (gaps) {
    ranks += (i64)group * (rows + 1) * 32 + lane;
    for (int row = 0; row <= rows; row++)
      ranks[32 * row] = row < rows && position[row] < count[v] ? position[row] : -1;
    return;
  }
  Cuts cuts;
  cuts.find(starts + (i64)v * start_words(rows), rows);
  bins_made[32 * group + lane] = cuts.made;
  for (int row = 0; row < rows; row++) {
#pragma unroll
    for (int bins = 2; bins <= 4; bins++) {
      const Planes both = cuts.planes(bins, position[row]);
      if (lane == 0) ((Planes*)planes)[((i64)group * 3 + bins - 2) * rows + row] = both;
    }
  }
}
