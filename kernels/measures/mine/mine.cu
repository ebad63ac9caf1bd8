// Any characteristic matrix and all its statistics, at any size, in the fixed point of the CPU kernel.
//
// A *pass* cuts one variable into equal bins and finds the best splits of the other. Walking an
// equipartition is sequential, so passes are planned in groups with a thread each. Everything that
// touches all points, or all pairs of pieces, is spread over the team.
#include "measures/mine/partition.cuh"

enum Squares { ONE_WAY, BOTH_WAYS, EVERY_GRID_BOTH_WAYS };

struct Pass {
  int widest;  // The most stretches, or 0 if there is nothing to do.
  int q, p;    // Bins and pieces.
  int cuts, ends;  // Where their edges lie in the pool.
};

// Cut [0, n) at marks into at most `bins` near-equal bins. Fills ends[0..q] and returns q.
DEVICE int equipartition(const u32* marks, int n, int bins, Rank* ends) {
  int q = 0, start = 0;
  ends[0] = 0;
  for (int left = bins; left > 1; left--) {
    const int target = start + (n - start) / left;
    const int below = previous_bit(marks, target), above = next_bit(marks, target + 1, n);
    start = prefers_below(start, below, above, n, (i64)left) ? below : above;
    if (start == n) break;
    ends[++q] = start;
  }
  ends[++q] = n;
  return q;
}

DEVICE void list_marks(const u32* marks, int n, Rank* ends) {
  for (int index = 0; index <= n >> 5; index++)
    for (u32 word = marks[index]; word; word &= word - 1) *ends++ = (index << 5) + __ffs(word) - 1;
}

// A row for each bin and then one for all points; in column t, the points before end t.
DEVICE void count_points(const Rank* partner, int n, const Rank* cuts, int q, const Rank* ends,
                         int p, int* counts, int stride) {
  FOR_EACH(at, q * stride) counts[at] = 0;
  FOR_EACH(t, p + 1) counts[q * stride + t] = ends[t];
  Team::sync();
  FOR_EACH(at, n) {
    atomicAdd(&counts[bin_of(cuts, q, partner[at]) * stride + bin_of(ends, p, at) + 1], 1);
  }
  Team::sync();  // Every point is counted.
  if (p < 32) {
    FOR_EACH(label, q) {
      for (int t = 1; t <= p; t++) counts[label * stride + t] += counts[label * stride + t - 1];
    }
  } else {
    for (int label = Team::rank() >> 5; label < q; label += Team::size() >> 5) {
      int* row = counts + label * stride;
      for (int t = Team::lane(), before = 0; t - Team::lane() <= p; t += 32) {
        const int through = before + Team::warp_scan(t <= p ? row[t] : 0);
        if (t <= p) row[t] = through;
        before = __shfl_sync(ALL_LANES, through, 31);
      }
    }
  }
  Team::sync();
}

// W(s, t). Single entries of the table may have wrapped, but the sum has not.
DEVICE Score stretch(const Score* f, const int* counts, int stride, int q, int s, int t) {
  u64 total = 0;
#pragma unroll 2  // Unrolling further spills registers.
  for (int label = 0; label < q; label++, counts += stride) total += f[counts[t] - counts[s]];
  return (Score)(total - f[counts[t] - counts[s]]);
}

// Row k of `layers` gets the best total of at most k stretches up to each end, and row 0 W(t, p).
// Each thread owns some right ends. The left ends come in turn, so no reduction is needed.
DEVICE void fill_layers(const Score* f, const int* counts, int stride, int q, int p, int deepest,
                        Score* layers) {
  FOR_EACH(t, p + 1) {
    const Score prefix = stretch(f, counts, stride, q, 0, t);
    layers[t] = stretch(f, counts, stride, q, t, p);
    for (int k = 1; k <= deepest; k++) layers[k * stride + t] = prefix;
  }
  Team::sync();
  for (int s = 1; s < p && deepest > 1; s++) {
    for (int t = s + 1 + Team::rank(); t <= p; t += Team::size()) {
      const Score w = stretch(f, counts, stride, q, s, t);
      for (Score* row = layers + stride; row < layers + deepest * stride; row += stride)
        row[stride + t] = max(row[stride + t], row[s] + w);
    }
    Team::sync();
  }
}

// Entry (r, k) is entries[row_at[r] + k]. by_cells[c] is the largest among grids of at most c
// cells.
DEVICE double statistic(const double* entries, const int* row_at, const double* by_cells,
                        int budget, int which, double parameter) {
  const int size = row_at[budget / 2 + 1] + 2;
  double largest = 0, total = 0;
  for (int at = 0; at < size; at++) {
    largest = fmax(largest, entries[at]);
    total += entries[at];
  }
  if (which <= SUM) return which == LARGEST ? largest : which == MEAN ? total / size : total;
  if (which == CELLS || which == CELLS_GENERAL) {
    int fewest = 4;
    while (by_cells[fewest] + 1e-4 < (which == CELLS ? 1 - parameter : largest) * largest) fewest++;
    return log2((double)fewest);
  }
  const double scale = parameter > 0 ? largest : by_cells[4];
  if (which == POWER_MEAN && scale == 0) return 0;
  total = 0;
  for (int r = 2; r <= budget / 2; r++) {
    for (int k = 2; k <= budget / r; k++) {
      const double value = entries[row_at[r] + k];
      if (which == ASYMMETRY) total = fmax(total, value - entries[row_at[k] + r]);
      if (which == EDGE && (r == 2 || k == 2)) total = fmax(total, value);
      if (which == POWER_MEAN) {
        const double logarithm = log(by_cells[r * k] / scale);
        total += parameter == 0 ? logarithm : exp(parameter * logarithm);
      }
    }
  }
  if (which != POWER_MEAN) return total;
  return fmin(scale * exp(parameter == 0 ? total / size : log(total / size) / parameter), largest);
}

DEVICE void fill_by_cells(const double* entries, const int* row_at, int budget, double* by_cells) {
  FOR_EACH(cells, budget + 1) {
    double best = 0;
    for (int r = 2; r <= cells / 2; r++) best = fmax(best, entries[row_at[r] + cells / r]);
    // The entries to the left of each row's last belong to fewer cells, and are carried up below.
    by_cells[cells] = best;
  }
  Team::sync();
  if (Team::rank() == 0)
    for (int c = 1; c <= budget; c++) by_cells[c] = fmax(by_cells[c], by_cells[c - 1]);
  Team::sync();
}

// Passes [first_pass, last_pass) run. A pair too long for one launch takes several, with no more
// pairs than teams, and its matrix waits in global memory between them.
extern "C" __global__ void __launch_bounds__(128, 3)
KERNEL(JOB_PARAMETERS, const int *budgets, const signed char *bits, const i64 *origins,
       const SCORE *entropy, const double *inverse_logs, const double *wanted, int measures,
       double c, int squares, int most_budget, int most_entries, int most_counts, int most_layers,
       int group, int pool_size, int first_pass, int last_pass) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  const int words = rows / 32 + 1;
  Pass* plan = arena.take<Pass>(group);
  int* counts = arena.take<int>(most_counts);
  Score* layers = arena.take<Score>(most_layers);
  Score* f = arena.take<Score>(rows + 1);
  Rank* pool = arena.take<Rank>(pool_size);
  u32* marks = arena.take<u32>((i64)group * words);
  Sample sample(job, arena);
  int* row_at = arena.take<int>(most_budget / 2 + 2);
  double* entries = arena.take_global<double>(most_entries);
  double* by_cells = arena.take_global<double>(most_budget + 1);

  int hardest = LARGEST, tabled = -1;
  for (int m = 0; m < measures; m++) hardest = max(hardest, (int)wanted[2 * m]);

  FOR_EACH_PAIR(pair, job) {
    if (!sample.read(job, pair, measures)) continue;
    const int n = sample.n, budget = budgets[n], passes = 2 * (budget / 2 - 1);
    const double unit = unit_of(n, bits[n]);
    if (n != tabled) {
      tabled = n;
      FOR_EACH(a, n + 1) f[a] = entropy[origins[bits[n]] + a];
      int size = 0;
      FOR_EACH_TOGETHER(r, budget / 2 + 2) {
        const int before = Team::scan(r >= 2 && r <= budget / 2 ? budget / r - 1 : 0, size);
        if (r < budget / 2 + 2) row_at[r] = before - 2;
      }
      Team::sync();
    }
    if (first_pass == 0) FOR_EACH(at, row_at[budget / 2 + 1] + 2) entries[at] = 0;
    double best = 0;

    for (int first = first_pass, planned; first < min(passes, last_pass); first += planned) {
      // Odd passes split x. Each thread plans one pass, for as many as the pool has room for.
      const int own = first + Team::rank(), bins = 2 + own / 2, most_columns = budget / bins;
      const int most = (int)fmin(fmax(floor(c * most_columns), 1.0), (double)n);
      const bool wanted_now = Team::rank() < group && own < min(passes, last_pass);
      const int room = wanted_now ? bins + most + 2 : 0;
      int used = 0;
      const int place = Team::scan(room, used);
      const bool plans = wanted_now && place + room <= pool_size;
      planned = Team::sum((int)plans);
      Team::sync();
      Pass mine{most_columns, 0, 0, place, place + bins + 1};
      if (plans) {
        if (squares != EVERY_GRID_BOTH_WAYS)
          mine.widest = min(mine.widest, bins - (own & 1 && squares == ONE_WAY));
        if (mine.widest > 1)
          mine.q =
              equipartition(own & 1 ? sample.y.starts : sample.x.starts, n, bins, pool + place);
        if (mine.q < 2) mine.widest = 0;
        plan[Team::rank()] = mine;
      }
      Team::sync();

      for (int g = 0; g < planned; g++) {
        if (!plan[g].widest) continue;
        const Rank *partner = (first + g) & 1 ? sample.x.partner : sample.y.partner;
        const Rank* cuts = pool + plan[g].cuts;
        const int q = plan[g].q;
        FOR_EACH_TOGETHER(at, n + 1) {
          bool changes = at == 0 || at == n;
          if (at > 0 && at < n) {
            const int label = bin_of(cuts, q, partner[at]);
            changes = partner[at - 1] < cuts[label] || partner[at - 1] >= cuts[label + 1];
          }
          store_bit(marks + (i64)g * words, at, n, changes);
        }
      }
      Team::sync();

      if (plans && mine.widest) {
        u32* clumps = marks + (i64)Team::rank() * words;
        const bool tied = (own & 1 ? sample.x.runs : sample.y.runs) < n;
        int p = mark_clumps(clumps, own & 1 ? sample.x.starts : sample.y.starts, n / 32 + 1, tied);
        if (p > most) p = equipartition(clumps, n, most, pool + mine.ends);
        else list_marks(clumps, n, pool + mine.ends);
        plan[Team::rank()].p = p;
      }
      Team::sync();

      for (int g = 0; g < planned; g++) {
        const Pass pass = plan[g];
        if (!pass.widest || (hardest == LARGEST && best == 1)) continue;
        const bool splits_x = (first + g) & 1;
        const int q = pass.q, p = pass.p, stride = (p + 1) | 1, rows_of_v = 2 + (first + g) / 2;
        count_points(splits_x ? sample.x.partner : sample.y.partner, n, pool + pass.cuts, q,
                     pool + pass.ends, p, counts, stride);
        const Score whole = stretch(f, counts, stride, q, 0, p);
        int widest = pass.widest;
        if (hardest == LARGEST && widest > 2) {
          // No split beats the one into single pieces. The margin covers the table's rounding.
          i64 reach = 0;
          FOR_EACH(t, p) reach += stretch(f, counts, stride, q, t, t + 1);
          reach = Team::sum(reach) - whole + (i64)(p + 1) * (q + 1);
          while (widest > 2 && reach * unit * inverse_logs[min(widest, q)] < best) widest--;
        }
        fill_layers(f, counts, stride, q, p, min(widest, p) - 1, layers);
        Score joined = whole;
        for (int k = 2; k <= widest; k++) {
          if (k <= p) {
            FOR_EACH(s, p + 1) joined = max(joined, layers[(k - 1) * stride + s] + layers[s]);
            joined = Team::largest(joined);
          }
          const double value = entry_of((i64)joined - whole, unit, inverse_logs[min(k, q)]);
          best = fmax(best, value);
          if (Team::rank() == 0) {
            double& entry = entries[splits_x ? row_at[rows_of_v] + k : row_at[k] + rows_of_v];
            entry = fmax(entry, value);
          }
        }
        Team::sync();
      }
    }

    Team::sync();
    if (last_pass < passes) continue;
    if (hardest > SUM) fill_by_cells(entries, row_at, budget, by_cells);
    FOR_EACH(m, measures) {
      out[m * job.pairs() + pair] =
          statistic(entries, row_at, by_cells, budget, (int)wanted[2 * m], wanted[2 * m + 1]);
    }
  }
}
