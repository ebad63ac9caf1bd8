// Distance correlation in O(n log n), by the same sums as the CPU kernel.
#include "backends/dominance.cuh"

DEVICE double power_of_two(int exponent) { return __longlong_as_double((1023ll + exponent) << 52); }

// Each value's summed distance to the rest, their total, and n^2 times the distance variance.
DEVICE double distances(const double* standard, int n, double* sums, double& total) {
  double seen = 0, squares = 0;
  total = 0;
  FOR_EACH_TOGETHER(at, n) {
    const double value = at < n ? standard[at] : 0, before = Team::scan(value, seen);
    if (at < n) {
      total += sums[at] = (2 * at - n) * value - 2 * before;
      squares += sums[at] * sums[at];
    }
  }
  total = Team::sum(total);
  squares = Team::sum(squares);
  Team::sync();
  return total > 0 ? 2.0 * n - 2 * squares / n + total / n * (total / n) : 0;
}

extern "C" __global__ void __launch_bounds__(256, 2) KERNEL(JOB_PARAMETERS) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  Dominance points(job, arena);
  double *x = arena.take<double>(rows), *y = arena.take<double>(rows);
  double* x_sums = arena.take<double>(rows + 1);
  Sample sample(job, arena);
  double* y_sums = arena.take<double>(rows);
  Rank* smaller = arena.take<Rank>(rows);

  FOR_EACH_PAIR(pair, job) {
    if (!sample.read(job, pair, 1)) continue;
    const int n = sample.n;
    sample.x.standardise(job, n, x);
    sample.y.standardise(job, n, y);
    double x_total, y_total, total = 0, seen = 0;
    const double x_variance = distances(x, n, x_sums, x_total);
    const double y_variance = distances(y, n, y_sums, y_total);
    const double two_nths = 2.0 / n;
    FOR_EACH_TOGETHER(at, n) {
      const int other = at < n ? sample.x.partner[at] : 0;
      const double before = Team::scan(at < n ? y[other] : 0.0, seen);
      if (at < n) {
        total += 2 * x[at] * (2 * (before - at * y[other]) - y_sums[other]) -
                 x_sums[at] * y_sums[other] * two_nths;
        points.key[at] = other;
        points.end[at] = at;
      }
    }
    // The sweep works in fixed point, since most GPUs are slow at float64. No sum of the values of
    // a unit vector exceeds the root of n.
    const int bits = 62 - (33 - __clz(n)) / 2;
    const double scale = power_of_two(bits);
    i64 *fixed = (i64*)y, *weights = (i64*)y_sums;
    Team::sync();
    FOR_EACH(at, n) fixed[at] = (i64)(y[at] * scale), weights[at] = smaller[at] = 0;
    points.sweep(n, n, fixed, (i64*)x_sums, [&](int at, int more, int, i64 weight) {
      smaller[at] += more, weights[at] += weight;
    });
    double dominated = 0;
    FOR_EACH(at, n)
      dominated += x[at] * (smaller[at] * (double)fixed[points.key[at]] - (double)weights[at]);
    total += power_of_two(3 - bits) * dominated;
    const double covariance = Team::sum(total) + x_total * y_total / n / n;
    if (Team::rank() == 0) {
      const bool varies = x_variance > 0 && y_variance > 0;
      out[pair] =
          varies ? sqrt(fmin(fmax(covariance / sqrt(x_variance * y_variance), 0.0), 1.0)) : 0;
    }
  }
}
