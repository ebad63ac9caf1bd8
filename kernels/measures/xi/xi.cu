// Chatterjee's coefficient, as the mean over all orders of equal x.
#include "backends/sample.cuh"

struct Runs {
  Rank *level, *edges;

  DEVICE Runs(const Job& job, Arena& arena)
      : level(arena.take<Rank>(job.rows + 1)), edges(arena.take<Rank>(job.rows + 1)) {}
  DEVICE int size(int run) const { return edges[run + 1] - edges[run]; }
};

// `ranks` gets y's ranks along x, ascending within each run. `filled` is scratch.
DEVICE void sort_within_runs(const Side& x, const Side& y, const Runs& of_x, const Runs& of_y,
                             int n, Rank* ranks, Rank* filled) {
  if (x.runs == n) {
    FOR_EACH(at, n) ranks[at] = of_y.edges[of_y.level[x.partner[at]] + 1];
    return;
  }
  FOR_EACH(run, x.runs) filled[run] = of_x.edges[run];
  Team::sync();
  // One warp goes up y, and its lanes that meet the same run take its next places in their order.
  for (int at = Team::rank(); Team::rank() < 32 && at - Team::lane() < n; at += 32) {
    const int run = at < n ? of_x.level[y.partner[at]] : -1;
    const u32 same = __match_any_sync(ALL_LANES, run);
    const int place = at < n ? filled[run] + __popc(same & ((1u << Team::lane()) - 1)) : 0;
    __syncwarp();
    if (at < n) ranks[place] = of_y.edges[of_y.level[at] + 1];
    if (at < n && same >> Team::lane() == 1) filled[run] = place + 1;
    __syncwarp();
  }
}

DEVICE double one_way(const Side& x, const Side& y, const Runs& of_x, const Runs& of_y, int n,
                      Rank* ranks, Rank* filled) {
  Team::sync();
  sort_within_runs(x, y, of_x, of_y, n, ranks, filled);
  Team::sync();
  double steps = 0, spread = 0;
  FOR_EACH(at, n) {
    const int run = of_x.level[at], size = of_x.size(run), rank = ranks[at];
    double own = 2.0 * (2 * (at - of_x.edges[run]) - size + 1);
    // A rank is added for each lower one of a neighbouring run, and taken away for each higher.
    for (int other = run - 1; other <= run + 1; other += 2) {
      if (other < 0 || other == x.runs) continue;
      const Rank* theirs = ranks + of_x.edges[other];
      const int count = of_x.size(other);
      const auto up_to = [&](int most) { return most < theirs[0] ? 0 : bin_of(theirs, count, most) + 1; };
      own += (double)(up_to(rank - 1) + up_to(rank) - count) / count;
    }
    steps += own * rank / size;
    const int below = of_y.edges[of_y.level[at]];
    spread += (double)below * (n - below);
  }
  steps = Team::sum(steps);
  return 1 - n * steps / (2 * Team::sum(spread));
}

extern "C" __global__ void __launch_bounds__(128, 3) KERNEL(JOB_PARAMETERS, int symmetric) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  Sample sample(job, arena);
  const Runs of_x(job, arena), of_y(job, arena);
  Rank *ranks = arena.take<Rank>(rows + 1), *filled = arena.take<Rank>(rows + 1);

  FOR_EACH_PAIR(pair, job) {
    if (!sample.read(job, pair, 1)) continue;
    const int n = sample.n;
    double best = 0;
    if (sample.x.runs > 1 && sample.y.runs > 1) {
      sample.x.number_runs(n, of_x.level, of_x.edges);
      sample.y.number_runs(n, of_y.level, of_y.edges);
      best = one_way(sample.x, sample.y, of_x, of_y, n, ranks, filled);
      if (symmetric) best = fmax(best, one_way(sample.y, sample.x, of_y, of_x, n, ranks, filled));
    }
    if (Team::rank() == 0) out[pair] = best;
  }
}
