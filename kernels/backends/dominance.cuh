// For every point at once, the earlier points with a smaller key: O(n log n) by a wavelet matrix.
//
// Level by level from the top bit, the points are stably partitioned by that bit of their keys.
// Each point tracks the range of earlier points that still agree with its key, and prefix sums tell
// how many of them part from it at this bit.
#pragma once
#include "backends/sample.cuh"

struct Dominance {
  Rank *key, *begin, *end;  // For each point, in x's order. The caller fills `key` and `end`.
  Rank *sequence, *next, *zeros;

  DEVICE Dominance(const Job& job, Arena& arena)
      : key(arena.take<Rank>(job.rows)), begin(arena.take<Rank>(job.rows)),
        end(arena.take<Rank>(job.rows)), sequence(arena.take<Rank>(job.rows)),
        next(arena.take<Rank>(job.rows)), zeros(arena.take<Rank>(job.rows + 1)) {}

  // Compares each point with those before its `end`, and calls visit(point, smaller, larger,
  // weight) once a level. `weight` sums weights[key] over the smaller ones, where `weights` is
  // given, and `sums` is its scratch. Keys lie below `keys`.
  template <class Visit>
  DEVICE void sweep(int n, int keys, const i64* weights, i64* sums, Visit visit) {
    FOR_EACH(at, n) {
      sequence[at] = key[at];
      begin[at] = 0;
    }
    for (int bit = 31 - __clz(keys - 1); bit >= 0; bit--) {
      Team::sync();
      int all_zeros = 0;
      i64 all_weight = 0;
      FOR_EACH_TOGETHER(at, n + 1) {
        const bool zero = at < n && !(sequence[at] >> bit & 1);
        const int before = Team::scan((int)zero, all_zeros);
        if (at <= n) zeros[at] = before;
        if (weights) {
          const i64 weight = Team::scan(zero ? weights[sequence[at]] : 0, all_weight);
          if (at <= n) sums[at] = weight;
        }
      }
      Team::sync();
      FOR_EACH(at, n) {
        next[sequence[at] >> bit & 1 ? all_zeros + at - zeros[at] : zeros[at]] = sequence[at];
        const int from = begin[at], to = end[at], low = zeros[from], high = zeros[to];
        const bool one = key[at] >> bit & 1;
        visit(at, one ? high - low : 0, one ? 0 : to - from - (high - low),
              one && weights ? sums[to] - sums[from] : 0);
        begin[at] = one ? all_zeros + from - low : low;
        end[at] = one ? all_zeros + to - high : high;
      }
      Rank* done = sequence;
      sequence = next;
      next = done;
    }
    Team::sync();
  }
};
