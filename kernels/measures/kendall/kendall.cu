// Kendall's tau-b and tau_KL.
#include "backends/dominance.cuh"

// tau_KL's correction where one variable is discrete. The last three arrays are scratch.
DEVICE i64 overlap(const Rank* partner, const Rank* level, const Rank* edges, int levels,
                   const Rank* other_level, int n, int* lowest, int* highest, int* inside) {
  FOR_EACH(run, levels) {
    lowest[run] = n;
    highest[run] = -1;
    inside[run] = 0;
  }
  Team::sync();
  FOR_EACH(at, n) {
    atomicMin(&lowest[level[at]], (int)other_level[partner[at]]);
    atomicMax(&highest[level[at]], (int)other_level[partner[at]]);
  }
  Team::sync();
  FOR_EACH(at, n) {
    const int run = level[at], value = other_level[partner[at]];
    if (run && value >= lowest[run - 1] && value <= highest[run - 1]) atomicAdd(&inside[run], 1);
  }
  Team::sync();
  double shares = 0;
  FOR_EACH(run, levels) shares += (double)inside[run] / (edges[run + 1] - edges[run]);
  return overlap_pairs(n, levels, Team::sum(shares));
}

extern "C" __global__ void __launch_bounds__(128, 3)
KERNEL(JOB_PARAMETERS, const int *hybrid, int measures) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  Dominance points(job, arena);
  Sample sample(job, arena);
  Rank *x_level = arena.take<Rank>(rows), *x_edges = arena.take<Rank>(rows + 1);
  Rank *y_level = arena.take<Rank>(rows), *y_edges = arena.take<Rank>(rows + 1);
  int* tallies = arena.take_global<int>(3ll * rows);

  FOR_EACH_PAIR(pair, job) {
    if (!sample.read(job, pair, measures)) continue;
    const int n = sample.n;
    sample.x.number_runs(n, x_level, x_edges);
    sample.y.number_runs(n, y_level, y_edges);
    i64 s = 0, x_ties = 0, y_ties = 0;
    FOR_EACH(at, n) {
      points.key[at] = y_level[sample.x.partner[at]];
      points.end[at] = x_edges[x_level[at]];
      x_ties += at - x_edges[x_level[at]];
      y_ties += at - y_edges[y_level[at]];
    }
    points.sweep(n, sample.y.runs, nullptr, nullptr,
                 [&](int, int smaller, int larger, i64) { s += smaller - larger; });
    s = Team::sum(s);
    x_ties = Team::sum(x_ties);
    y_ties = Team::sum(y_ties);

    const i64 pairs = pairs_of(n), few = pairs_of(n / 50);
    const bool y_discrete = x_ties <= few && y_ties > 0, x_discrete = y_ties <= few && x_ties > 0;
    for (int m = 0; m < measures; m++) {
      double scale = sqrt((double)(pairs - x_ties) * (double)(pairs - y_ties));
      if (s && hybrid[m] && (y_discrete || x_discrete)) {
        scale = pairs - max(x_ties, y_ties) +
                overlap(y_discrete ? sample.y.partner : sample.x.partner,
                        y_discrete ? y_level : x_level, y_discrete ? y_edges : x_edges,
                        y_discrete ? sample.y.runs : sample.x.runs, y_discrete ? x_level : y_level,
                        n, tallies, tallies + rows, tallies + 2ll * rows);
      }
      if (Team::rank() == 0) out[m * job.pairs() + pair] = s ? fmax(-1.0, fmin(s / scale, 1.0)) : 0;
    }
  }
}
