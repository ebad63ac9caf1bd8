// Lists pairs' points stratum by stratum, as gpudep.backends.matcher does, with a thread for each side.
#include "backends/matchings.cuh"

// `lists` holds each pair's line of x, then those of y, of `first` and of `size`.
// Each thread has `stratum_count` + 1 numbers of `ends`.
extern "C" __global__ void __launch_bounds__(128)
KERNEL(const int *count, const RANK *order, const RANK *position, int rows, const int *sides,
       int pairs, const int *strata, const int *which, int stratum_count, int *ends, int *lists) {
  const int line = blockIdx.x * blockDim.x + threadIdx.x;
  const bool is_wanted = line < 2 * pairs;
  for (int half = 0; half < 2; half++)
    copy_lines(nullptr, 0, lists, is_wanted ? 2 * pairs * half + line : -1, rows);
  if (!is_wanted) return;

  const int own = sides[line], other = sides[(line + pairs) % (2 * pairs)];
  const auto row = [&](int at) { return order[(i64)own * rows + at]; };
  const auto is_kept = [&](int at) { return position[(i64)other * rows + row(at)] < count[other]; };
  strata += (i64)which[line % pairs] * rows;
  ends += (i64)line * (stratum_count + 1);
  int *list = lists + (i64)line * rows, *fact = list + 2ll * pairs * rows;

  for (int stratum = 0; stratum <= stratum_count; stratum++) ends[stratum] = 0;
  for (int at = 0; at < count[own]; at++) ends[strata[row(at)] + 1] += is_kept(at);
  for (int stratum = 0; stratum < stratum_count; stratum++) {
    // The thread of x writes where each point's stratum begins, and that of y its size.
    const int first = ends[stratum], size = ends[stratum + 1];
    for (int point = first; point < first + size; point++) fact[point] = line < pairs ? first : size;
    ends[stratum + 1] += first;
  }
  for (int at = 0, place = 0; at < count[own]; at++)
    if (is_kept(at)) list[ends[strata[row(at)]]++] = place++;
}
