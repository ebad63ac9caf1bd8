// Pearson's and Spearman's correlation of pairs with gaps, listed pairs and draws.
#include "backends/sample.cuh"

extern "C" __global__ void __launch_bounds__(256, 2)
KERNEL(JOB_PARAMETERS, int by_rank, int only_gaps) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  double *x = arena.take<double>(rows), *y = arena.take<double>(rows);
  Sample sample(job, arena);
  Rank *level = arena.take<Rank>(rows), *edges = arena.take<Rank>(rows + 1);

  FOR_EACH_PAIR(pair, job) {
    const Pair named = job.locate(pair, sample.segment);
    if (only_gaps && min(count[named.x], count[named.y]) == rows) continue;
    if (!sample.read(job, pair, 1)) continue;
    const int n = sample.n;
    if (by_rank) sample.x.number_runs(n, level, edges);
    sample.x.standardise(job, n, x, by_rank ? level : nullptr, edges);
    if (by_rank) sample.y.number_runs(n, level, edges);
    sample.y.standardise(job, n, y, by_rank ? level : nullptr, edges);
    double r = 0;
    FOR_EACH(at, n) r += x[at] * y[sample.x.partner[at]];
    r = Team::sum(r);
    if (Team::rank() == 0) out[pair] = r > 1 ? 1 : r < -1 ? -1 : r;
  }
}
