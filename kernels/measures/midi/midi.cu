// MIDI. Its definition fixes the float64 operations that bin a value, so those stay in float64.
#include "backends/sample.cuh"

struct Range {
  double scale, low, span;

  DEVICE Range(const Job& job, const Side& side, int n) {
    const double first = side.value(job, 0), last = side.value(job, n - 1);
    scale = fmax(fabs(first), fabs(last)) > 1e290 ? 0x1p-64 : 1;
    low = first * scale;
    span = last * scale - low;
  }
  DEVICE double offset(const Job& job, const Side& side, int at) const {
    return side.value(job, at) * scale - low;
  }
};

// The index with fine bins on a and coarse bins on b. `f` is a ln a.
DEVICE double directed(const Job& job, const Side& a, const Side& b, int n, double power,
                       const double* f, int* table) {
  int k = 3;
  for (i64 limit = 10000; n >= limit; limit *= 10) k++;
  const Range own(job, a, n), other(job, b, n);
  double gap = 0;
  FOR_EACH(at, n - 1) {
    gap = fmax(gap, a.value(job, at + 1) * own.scale - a.value(job, at) * own.scale);
  }
  const double width = power * Team::largest(gap);
  const int m = (int)ceil(own.span / width);
  if (m < 2) return 0;

  Team::sync();
  FOR_EACH(at, (m + 1) * k) table[at] = 0;
  Team::sync();
  FOR_EACH(at, n) {
    const int fine = min((int)(own.offset(job, a, at) / width), m - 1);
    const int coarse = max((int)ceil(other.offset(job, b, a.partner[at]) / other.span * k) - 1, 0);
    atomicAdd(&table[fine * k + coarse], 1);
    atomicAdd(&table[m * k + coarse], 1);
  }
  Team::sync();
  double fine_sum = 0, joint_sum = 0, h_coarse = f[n];
  FOR_EACH(fine, m) {
    int size = 0;
    for (int coarse = 0; coarse < k; coarse++) {
      size += table[fine * k + coarse];
      joint_sum += f[table[fine * k + coarse]];
    }
    fine_sum += f[size];
  }
  for (int coarse = 0; coarse < k; coarse++) h_coarse -= f[table[m * k + coarse]];
  const double h_fine = f[n] - Team::sum(fine_sum), h_joint = f[n] - Team::sum(joint_sum);
  return fmin(fmax((h_fine + h_coarse - h_joint) / fmin(h_fine, h_coarse), 0.0), 1.0);
}

extern "C" __global__ void __launch_bounds__(256, 2)
KERNEL(JOB_PARAMETERS, const double *powers, const double *entropy, int table_size) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  int* table = arena.take<int>(table_size);
  Sample sample(job, arena);

  FOR_EACH_PAIR(pair, job) {
    if (!sample.read(job, pair, 1)) continue;
    const int n = sample.n;
    double best = 0;
    // Two values can differ in their own type and still be one float64.
    if (Range(job, sample.x, n).span > 0 && Range(job, sample.y, n).span > 0) {
      best = directed(job, sample.x, sample.y, n, powers[n], entropy, table);
      best = fmax(best, directed(job, sample.y, sample.x, n, powers[n], entropy, table));
    }
    if (Team::rank() == 0) out[pair] = best;
  }
}
