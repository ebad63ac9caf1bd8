// One pair's complete rows: two ascending sequences and the matching between them.
// An observed pair gets its matching from the ranks, and a draw gets a random one.
#pragma once
#include "backends/common.cuh"

// One variable of a sample, indexed by position in ascending order.
struct Side {
  Rank* partner;  // The same point's position in the other variable.
  u32* starts;    // Bits: where runs of equal values start, and n.
  Rank* source;   // Where rows were dropped: the position in the whole variable,
  Rank* renumber; // and back.
  i64 offset;     // Of the variable in the job's arrays.
  int runs;
  bool whole;

  DEVICE Side(const Job& job, Arena& arena)
      : partner(arena.take<Rank>(job.rows)), starts(arena.take<u32>(job.rows / 32 + 1)),
        source(arena.take_global<Rank>(job.rows)), renumber(arena.take_global<Rank>(job.rows)) {}

  DEVICE i64 index(int at) const { return offset + (whole ? at : source[at]); }
  DEVICE int row(const Job& job, int at) const { return job.order[index(at)]; }
  DEVICE double value(const Job& job, int at) const { return job.values[index(at)]; }

  DEVICE int position_of(const Job& job, int row) const {
    const int at = job.position[offset + row];
    return whole ? at : renumber[at];
  }

  // Keep the rows that `other` has too, and count them.
  DEVICE int read(const Job& job, int own, int other) {
    const u32* all_starts = job.starts + (i64)own * start_words(job.rows);
    const int present = job.count[own], others = job.count[other];
    int n = present, marks = 0;
    offset = (i64)own * job.rows;
    whole = others == job.rows;
    if (whole) {
      FOR_EACH(word, n / 32 + 1) marks += __popc(starts[word] = all_starts[word]);
    } else {
      n = 0;
      FOR_EACH_TOGETHER(at, present) {
        const bool kept =
            at < present && job.position[(i64)other * job.rows + job.order[offset + at]] < others;
        const int place = Team::scan((int)kept, n);
        if (kept) source[renumber[at] = place] = at;
      }
      Team::sync();
      FOR_EACH_TOGETHER(at, n + 1) {
        const bool mark =
            at == 0 || at == n ||
            (at < n && next_bit(all_starts, source[at - 1] + 1, source[at]) <= source[at]);
        store_bit(starts, at, n, mark);
        marks += mark;
      }
    }
    runs = Team::sum(marks) - 1;
    return n;
  }

  // Number the runs: level[at] is the run of a position, and edges[run] its first position.
  DEVICE void number_runs(int n, Rank* level, Rank* edges) const {
    int seen = 0;
    FOR_EACH_TOGETHER(at, n + 1) {
      const int mark = at <= n && has_bit(starts, at);
      const int run = Team::scan(mark, seen) + mark - 1;
      if (at < n) level[at] = run;
      if (mark) edges[run] = at;
    }
    Team::sync();
  }

  // Centre the values, or their mid-ranks if `level` is given, and give them unit length.
  DEVICE void standardise(const Job& job, int n, double* out, const Rank* level = nullptr,
                          const Rank* edges = nullptr) const {
    int exponent = 0;
    if (!level) frexp(fmax(fabs(value(job, 0)), fabs(value(job, n - 1))), &exponent);
    const double lowest = level ? 0 : ldexp(value(job, 0), -exponent);
    double total = 0, squares = 0;
    FOR_EACH(at, n) {
      total += out[at] = level ? edges[level[at]] + edges[level[at] + 1]
                               : ldexp(value(job, at), -exponent) - lowest;
    }
    const double mean = Team::sum(total) / n;
    FOR_EACH(at, n) {
      out[at] -= mean;
      squares += out[at] * out[at];
    }
    squares = Team::sum(squares);
    const double scale = squares == 0 ? 0 : 1 / sqrt(squares);
    FOR_EACH(at, n) out[at] *= scale;
    Team::sync();
  }
};

DEVICE int shuffle_target(u64 state, int step) {
  return __umulhi(mix32(mix32(step + (u32)state) ^ (u32)(state >> 32)), step + 1);
}

// The inside-out Fisher-Yates shuffle of gpudep.data.draws, 32 steps at a time by one warp.
// Step i copies slot j to slot i and puts i in slot j. What a step finds in j was put there by the
// last earlier step with the same j, or else by step j itself, or else before these 32.
DEVICE void shuffle(u64 state, int n, Rank* slots) {
  const int lane = Team::lane();
  for (int base = 0; base < n; base += 32) {
    const int i = base + lane;
    const int j = i < n ? shuffle_target(state, i) : i;
    const u32 same = __match_any_sync(ALL_LANES, j), earlier = same & ((1u << lane) - 1);
    int found = earlier ? base + 31 - __clz(earlier) : j < base ? slots[j] : i;
    int waits_for = !earlier && j >= base && j != i ? j - base : -1;
    while (__ballot_sync(ALL_LANES, waits_for >= 0)) {
      const int from = waits_for >= 0 ? waits_for : lane;
      found = __shfl_sync(ALL_LANES, found, from);
      waits_for = __shfl_sync(ALL_LANES, waits_for, from);
    }
    __syncwarp();
    if (i < n) slots[i] = found;
    __syncwarp();
    if (i < n && same >> lane == 1) slots[j] = i;
    __syncwarp();
  }
}

struct Sample {
  Side x, y;
  int n;
  bool given;  // Whether the batch gave the matching.
  bool fresh;  // Whether the two sides were read anew. Shuffles of one pair keep them.
  int segment = -1;

  DEVICE Sample(const Job& job, Arena& arena) : x(job, arena), y(job, arena) {}

  // Read a pair of the batch. With too few rows its scores become NaN, and this returns false.
  DEVICE bool read(const Job& job, i64 pair, int measures) {
    const Pair own = job.locate(pair, segment);
    const bool observed = own.draw == OBSERVED;
    given = own.draw < OBSERVED;
    fresh = observed || own.segment != segment;
    segment = own.segment;
    Team::sync();  // Nobody is still reading the last pair.
    if (fresh) {
      n = x.read(job, own.x, own.y);
      y.read(job, own.y, own.x);
      Team::sync();
    }
    if (n < job.least) {
      FOR_EACH(m, measures) job.out[m * job.pairs() + pair] = no_score();
      return false;
    }
    if (observed) {
      FOR_EACH(at, n) x.partner[at] = y.position_of(job, x.row(job, at));
    } else if (given) {
      FOR_EACH(at, n) x.partner[job.matchings[(own.draw - GIVEN) * job.rows + at]] = at;
    } else if (Team::rank() < 32) {
      shuffle(mix64(job.key + own.draw), n, x.partner);
    }
    Team::sync();
    FOR_EACH(at, n) y.partner[x.partner[at]] = at;
    Team::sync();
    return true;
  }
};

// Teams stay resident and take pairs in turn, so scratch memory follows teams and not pairs.
#define FOR_EACH_PAIR(pair, job) \
  for (i64 pair = Team::id(); pair < job.pairs(); pair += Team::teams())
// The same, where a team gains by taking neighbours: the shuffles of one pair, or one x.
#define FOR_EACH_PAIR_IN_A_STRETCH(pair, job)                             \
  for (i64 stretch = (job.pairs() - 1) / Team::teams() + 1,               \
           pair = Team::id() * stretch, stop = min(pair + stretch, job.pairs()); \
       pair < stop; pair++)
