// Kraskov's estimator. Each member takes a point, and seeks its neighbours outwards along x.
#include "backends/sample.cuh"

constexpr double SAME_DISTANCE = 1e-10;

// How many of the ascending values lie within the radius of the centre.
DEVICE int count_within(const double* values, int n, double centre, double radius) {
  int low = 0, high = 0;
  for (int size = n; size;) {
    const int half = max(size >> 1, 1);
    if (centre - values[low + half - 1] > radius) low += half;
    if (values[high + half - 1] - centre <= radius) high += half;
    size -= half;
  }
  return high - low;
}

extern "C" __global__ void __launch_bounds__(128, 3)
KERNEL(JOB_PARAMETERS, int k, const double *digamma) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  double *x = arena.take<double>(rows), *y = arena.take<double>(rows);
  Sample sample(job, arena);
  double* nearest = arena.take_global<double>((i64)k * Team::size()) + Team::rank();
  const int stride = Team::size();

  FOR_EACH_PAIR(pair, job) {
    if (!sample.read(job, pair, 1)) continue;
    const int n = sample.n;
    const bool varies = sample.x.runs > 1 && sample.y.runs > 1;
    sample.x.standardise(job, n, x);
    sample.y.standardise(job, n, y);
    double total = 0;
    FOR_EACH(at, varies ? n : 0) {
      const double own = y[sample.x.partner[at]];
      double radius = 1e300;
      int copies = 1;
      for (int place = 0; place < k; place++) nearest[place * stride] = radius;
      for (int low = at - 1, high = at + 1; low >= 0 || high < n;) {
        const bool left = high == n || (low >= 0 && x[at] - x[low] < x[high] - x[at]);
        const int other = left ? low-- : high++;
        const double across = fabs(x[other] - x[at]);
        if (across > radius) break;
        double distance = fmax(across, fabs(y[sample.x.partner[other]] - own));
        copies += distance == 0;
        if (distance >= radius) continue;
        for (int place = 0; place < k; place++) {
          const double held = nearest[place * stride];
          nearest[place * stride] = radius = fmin(held, distance);
          distance = fmax(held, distance);
        }
      }
      radius *= 1 - SAME_DISTANCE;
      total += digamma[max(k, copies)] - digamma[count_within(x, n, x[at], radius)] -
               digamma[count_within(y, n, own, radius)];
    }
    total = Team::sum(total);
    if (Team::rank() == 0) out[pair] = varies ? digamma[n] + total / n : 0;
  }
}
