// CIM: the concordance of every run of cells in every band, and then a thread for each scan.
// Cells count from 0. Tables are triangular: entry (b, c) holds the cells c..b.
#include "backends/sample.cuh"

enum Band { LOWER, UPPER, FULL };

DEVICE int triangle(int b) { return b * (b + 1) >> 1; }

// The scanned variable p and the other one, q.
struct Axes {
  const Rank *p_partner, *p_level, *p_edges, *q_partner, *q_level, *q_edges;
  int q_levels, split;  // Positions of q below `split` are the lower half.
};

struct Tables {
  Score *sums, *within;  // [band][triangle], and [band][cell] for pairs inside one cell.
  int* sizes;            // [band][cells + 1]: the points before each cell.
  Rank* cell_by_q;       // The cell of each point, in q's order.
  int cells;

  DEVICE Score* row(int band, int b) const { return sums + band * triangle(cells) + triangle(b); }
  DEVICE int* size(int band) const { return sizes + band * (cells + 1); }

  DEVICE void fill(const Axes& axes, int n) const {
    int *lows = size(LOWER), *highs = size(UPPER), *starts = size(FULL);
    FOR_EACH(c, cells + 1) {
      const int edge = (int)((i64)c * n / cells);
      starts[c] = edge ? axes.p_edges[axes.p_level[edge - 1] + 1] : 0;
      lows[c] = 0;
    }
    FOR_EACH(at, 3 * cells) within[at] = 0;
    FOR_EACH(at, 2 * triangle(cells)) sums[at] = 0;
    Team::sync();
    FOR_EACH(at, n) {
      const int b = bin_of(starts, cells, at), own = axes.p_partner[at];
      const int band = own >= axes.split, level = axes.q_level[own];
      const int first_equal = axes.q_edges[level], first_above = axes.q_edges[level + 1];
      Score in_band = 0, in_all = 0;
      for (int other = starts[b]; other < axes.p_edges[axes.p_level[at]]; other++) {
        const int place = axes.p_partner[other],
                  sign = (place < first_equal) - (place >= first_above);
        in_all += sign;
        if ((place >= axes.split) == band) in_band += sign;
      }
      atomic_add(&within[band * cells + b], in_band);
      atomic_add(&within[FULL * cells + b], in_all);
      if (band == LOWER) atomicAdd(&lows[b + 1], 1);
      cell_by_q[own] = b;
    }
    Team::sync();
    int before = 0;
    FOR_EACH_TOGETHER(c, cells + 1) {
      const int own = c <= cells ? lows[c] : 0, through = Team::scan(own, before) + own;
      if (c <= cells) highs[c] = starts[c] - (lows[c] = through);
    }
    Team::sync();

    // A thread owns one column of one half, so it needs no atomics. Its balance is, of the half's
    // points in cells from c on, those already passed less those to come.
    FOR_EACH(owner, 2 * cells) {
      const int band = owner / cells, c = owner % cells;
      int balance = size(band)[c] - size(band)[cells];
      for (int start = band ? axes.split : 0, stop; start < (band ? n : axes.split); start = stop) {
        stop = axes.q_levels == n ? start + 1 : axes.q_edges[axes.q_level[start] + 1];
        int members = 0;
#pragma unroll 1  // Most runs are one point.
        for (int at = start; at < stop; at++) members += cell_by_q[at] >= c;
#pragma unroll 1
        for (int at = start; at < stop; at++)
          if (cell_by_q[at] >= c) row(band, cell_by_q[at])[c] += balance + members;
        balance += 2 * members;
      }
    }
    Team::sync();
    FOR_EACH(c, cells) {
      for (int b = c; b < cells; b++) {
        row(FULL, b)[c] = row(LOWER, b)[c] + row(UPPER, b)[c] +
                          (Score)(lows[b + 1] - lows[b]) * highs[c] -
                          (Score)(highs[b + 1] - highs[b]) * lows[c];
      }
    }
    Team::sync();
    FOR_EACH(at, 3 * cells) within[at] -= row(at / cells, at % cells)[at % cells];
    Team::sync();
    FOR_EACH(owner, 3 * cells) {
      const int band = owner / cells, c = owner % cells;
      Score total = 0;
      for (int b = c; b < cells; b++)
        row(band, b)[c] = total += row(band, b)[c] + within[band * cells + b];
    }
    Team::sync();
  }
};

// The ties of a scan's window: the positions [begin, stop) whose partners lie in [low, high).
// A scan mostly lengthens its window, so the tallies are kept and added to.
struct Window {
  Rank* tally;  // Five for each level of q.
  int low, high, begin, stop, size, p_levels, q_levels, run, run_size;
  i64 p_ties, q_ties;
  enum { COUNT, LOWEST, HIGHEST, PREVIOUS, INSIDE };

  DEVICE Rank* of(int level) const { return tally + 5ll * level; }
  DEVICE bool holds(const Axes& axes, int at) const {
    return axes.p_partner[at] >= low && axes.p_partner[at] < high;
  }

  DEVICE void move_to(const Axes& axes, int new_begin, int new_stop) {
    if (new_begin != begin) {
      for (int level = 0; level < axes.q_levels; level++) of(level)[COUNT] = 0;
      begin = stop = new_begin;
      p_ties = q_ties = size = p_levels = q_levels = run_size = 0;
      run = -1;
    }
    for (; stop < new_stop; stop++) {
      if (!holds(axes, stop)) continue;
      Rank* level = of(axes.q_level[axes.p_partner[stop]]);
      if (axes.p_level[stop] != run) {
        run = axes.p_level[stop];
        run_size = 0;
        p_levels++;
      }
      p_ties += run_size++;
      if (!level[COUNT]) {
        level[LOWEST] = run;
        q_levels++;
      }
      level[HIGHEST] = run;
      q_ties += level[COUNT]++;
      size++;
    }
  }

  DEVICE double shares_along_q(const Axes& axes) const {
    for (int level = 0, last = -1; level < axes.q_levels; level++) {
      of(level)[PREVIOUS] = last;
      of(level)[INSIDE] = 0;
      if (of(level)[COUNT]) last = level;
    }
    for (int at = begin; at < stop; at++) {
      Rank* level = of(axes.q_level[axes.p_partner[at]]);
      if (!holds(axes, at) || level[PREVIOUS] < 0) continue;
      const Rank* below = of(level[PREVIOUS]);
      level[INSIDE] += axes.p_level[at] >= below[LOWEST] && axes.p_level[at] <= below[HIGHEST];
    }
    double shares = 0;
    for (int level = 0; level < axes.q_levels; level++)
      if (of(level)[INSIDE]) shares += (double)of(level)[INSIDE] / of(level)[COUNT];
    return shares;
  }

  DEVICE double shares_along_p(const Axes& axes) const {
    double shares = 0;
    for (int at = begin, last_low = axes.q_levels, last_high = -1; at < stop;) {
      int lowest = axes.q_levels, highest = -1, inside = 0, members = 0;
      for (const int end = axes.p_edges[axes.p_level[at] + 1]; at < end; at++) {
        if (!holds(axes, at)) continue;
        const int value = axes.q_level[axes.p_partner[at]];
        lowest = min(lowest, value);
        highest = max(highest, value);
        inside += value >= last_low && value <= last_high;
        members++;
      }
      if (!members) continue;
      shares += (double)inside / members;
      last_low = lowest;
      last_high = highest;
    }
    return shares;
  }

  // The denominator of tau_KL.
  DEVICE double scale(const Axes& axes) const {
    const i64 pairs = pairs_of(size), few = pairs_of(size / 50),
              untied = pairs - max(p_ties, q_ties);
    if (2 * min(p_levels, q_levels) >= size) return pairs;
    if (p_ties <= few && q_ties)
      return untied + overlap_pairs(size, q_levels, shares_along_q(axes));
    if (q_ties <= few && p_ties)
      return untied + overlap_pairs(size, p_levels, shares_along_p(axes));
    return sqrt((double)(pairs - p_ties) * (double)(pairs - q_ties));
  }
};

// |tau| of m points. Most GPUs are slow at float64, so it is worked out only where it is needed.
struct Tau {
  Score sum;
  int m;
  double scale;  // Where `tied`. Otherwise it is the number of pairs.
  bool tied;

  DEVICE double exact() const {
    return fmin(fabs((double)sum) / (tied ? scale : (double)pairs_of(m)), 1.0);
  }
  DEVICE float rough() const {
    return fminf(fabsf((float)sum) / (tied ? (float)scale : 0.5f * m * (m - 1)), 1);
  }
};

// Whether tau has fallen by more than chance allows. Near 1, the root of the rough value is off by
// up to 0.001.
DEVICE bool has_fallen(const Tau& last, const Tau& now, double z, float rough_z) {
  const float rough = now.rough();
  const float fall = last.rough() - rough - 2 * rough_z * sqrtf((1 - rough * rough) / now.m);
  if (fabsf(fall) > 0.002f * (1 + rough_z)) return fall > 0;
  const double before = last.exact(), t = now.exact();
  return t < before && t < before - 2 * z * sqrt((1 - t * t) / now.m);
}

// One scan of one band, `step` cells at a time. `tally` is null where ties cannot matter.
DEVICE double scan_band(const Axes& axes, const Tables& tables, int n, int band, int step, double z,
                        Rank* tally) {
  if (tables.size(band)[tables.cells] < 2) {
    band = FULL;
    step = tables.cells;
  }
  Window window{tally, band == UPPER ? axes.split : 0, band == LOWER ? axes.split : n, -1};
  const float rough_z = z;
  Tau last{0, 2};
  double weighted = 0;
  int weights = 0;
  bool armed = false;
  for (int a = 0, b = step; b <= tables.cells; b += step) {
    const int m = tables.size(band)[b] - tables.size(band)[a];
    if (m < 2) continue;
    const Score s = tables.row(band, b - 1)[a];
    Tau now{s, m, 0, tally && s};
    if (now.tied) {
      window.move_to(axes, tables.size(FULL)[a], tables.size(FULL)[b]);
      now.scale = window.scale(axes);
    }
    if (armed && has_fallen(last, now, z, rough_z)) {
      weighted += last.m * last.exact();
      weights += last.m;
      a = b -= step;
      armed = false;
    } else {
      armed = true;
    }
    last = now;
  }
  return (weighted + (n - weights) * last.exact()) / n;
}

// A later candidate wins only by more than rounding.
DEVICE double better(double best, double later) { return later > best + 1e-12 ? later : best; }

extern "C" __global__ void __launch_bounds__(256, 1)
KERNEL(JOB_PARAMETERS, int cells, double z, int tallied_levels) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  const int depth = 32 - __clz(cells);
  double* values_of_scans = arena.take<double>(3 * depth);
  const Tables tables{arena.take<Score>(3 * triangle(cells)), arena.take<Score>(3 * cells),
                      arena.take<int>(3 * (cells + 1)), arena.take<Rank>(rows), cells};
  Sample sample(job, arena);
  Rank *x_level = arena.take<Rank>(rows), *x_edges = arena.take<Rank>(rows + 1);
  Rank *y_level = arena.take<Rank>(rows), *y_edges = arena.take<Rank>(rows + 1);
  Rank* tallies = arena.take_global<Rank>(15ll * depth * tallied_levels);

  FOR_EACH_PAIR(pair, job) {
    if (!sample.read(job, pair, 1)) continue;
    const int n = sample.n;
    sample.x.number_runs(n, x_level, x_edges);
    sample.y.number_runs(n, y_level, y_edges);
    int longest = 0;
    FOR_EACH(at, n) longest = max(longest, at - min(x_edges[x_level[at]], y_edges[y_level[at]]));
    const bool tied = Team::largest(longest) > 1;
    double best = 0;
    for (int swap = 0; swap < 2 && min(sample.x.runs, sample.y.runs) > 1; swap++) {
      Axes axes = swap ? Axes{sample.y.partner, y_level, y_edges,      sample.x.partner,
                              x_level,          x_edges, sample.x.runs}
                       : Axes{sample.x.partner, x_level, x_edges,      sample.y.partner,
                              y_level,          y_edges, sample.y.runs};
      axes.split = axes.q_edges[axes.q_level[n / 2 - 1] + 1];
      tables.fill(axes, n);
      FOR_EACH(scan, 3 * depth) {
        values_of_scans[scan] = scan_band(axes, tables, n, scan / depth, cells >> scan % depth, z,
                                          tied ? tallies + 5ll * scan * tallied_levels : nullptr);
      }
      Team::sync();
      double lower = -1, upper = -1, full = -1;
      for (int level = 0; level < depth; level++) {
        lower = better(lower, values_of_scans[LOWER * depth + level]);
        upper = better(upper, values_of_scans[UPPER * depth + level]);
        full = better(full, values_of_scans[FULL * depth + level]);
      }
      best = better(better(best, full), lower && upper ? (lower + upper) / 2 : 0);
    }
    if (Team::rank() == 0) out[pair] = best;
  }
}
