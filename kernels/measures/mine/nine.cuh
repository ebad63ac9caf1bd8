// The matrix of 9 cells with c = 5, which is TICe's default, with a thread for each pair.
//
// A *pass* cuts one variable, v, into 2, 3 or 4 bins, and finds the best splits of the other, u.
// The labels are two planes of bits in the order of u, in Gray code: `high` is set from the second
// cut on, and `low` between the first and the third. So counting points is counting bits.
#pragma once
#include "measures/mine/partition.cuh"

constexpr int NINE = 9, C = 5;

// Two blocks of 256 threads leave 128 registers each, with which these architectures would spill.
#if __CUDA_ARCH__ == 700 || __CUDA_ARCH__ >= 1200
#define NINE_BOUNDS __launch_bounds__(256, 1)
#else
#define NINE_BOUNDS __launch_bounds__(256, 2)
#endif

#define FIVE_FROM(d) \
  reciprocal_of(d), reciprocal_of(d + 1), reciprocal_of(d + 2), reciprocal_of(d + 3), reciprocal_of(d + 4)
__constant__ const u32 RECIPROCALS[] = {0, FIVE_FROM(1), FIVE_FROM(6), FIVE_FROM(11), FIVE_FROM(16)};

struct alignas(8) Planes {
  u32 low, high;
};

// A lane's words alternate with those of the others, so a warp reads whole lines and no bank twice.
using Own = Bits<32>;
using Labels = Bits<32, Planes>;

// Cuts into 2, 3 and 4 bins, as positions. Those not used lie past every position.
struct Cuts {
  int at[3][3];
  int made;  // Four bits for each: how many bins there really are.

  // `place` counts the kept positions before one, and `position` is its inverse.
  template <class Starts, class Place, class Position>
  DEVICE void find(Starts starts, int n, Place place, Position position) {
    made = 0x111;
#pragma unroll
    for (int bins = 2; bins <= 4; bins++) {
      int start = 0;
#pragma unroll
      for (int cut = 0; cut < 3; cut++) {
        const int left = bins - cut;
        at[bins - 2][cut] = 1 << 20;
        if (left < 2 || start == n) continue;
        const int target = position(start + (n - start) / max(left, 1));
        const int first = starts.previous(target), second = starts.next(target);
        const int below = place(first), above = place(second);
        const bool lower = prefers_below(start, below, above, n, left);
        start = lower ? below : above;
        if (start < n) at[bins - 2][cut] = lower ? first : second, made += 1 << 4 * (bins - 2);
      }
    }
  }

  DEVICE void find(const u32* starts, int n) {
    const auto same = [](int at) { return at; };
    find(Bits<1, const u32>{starts}, n, same, same);
  }

  DEVICE bool low(int bins, int rank) const {
    if (bins < 4) return rank >= at[bins - 2][0];
    return u32(rank - at[2][0]) < u32(at[2][2] - at[2][0]);
  }
  DEVICE bool high(int bins, int rank) const { return bins > 2 && rank >= at[bins - 2][1]; }

  // Of the 32 ranks that the lanes hold.
  DEVICE Planes planes(int bins, int rank) const {
    const u32 lows = __ballot_sync(ALL_LANES, low(bins, rank));
    return {lows, bins > 2 ? __ballot_sync(ALL_LANES, high(bins, rank)) : 0};
  }
};

DEVICE u32 changes(Planes last, Planes now) {
  return (now.low ^ __funnelshift_l(last.low, now.low, 1)) |
         (now.high ^ __funnelshift_l(last.high, now.high, 1));
}

DEVICE void mark_changes(Labels labels, Own marks, int n, int words) {
  Planes last{};
#pragma unroll 2
  for (int word = 0; word < words; word++) {
    const Planes now = labels[word];
    marks[word] = closed_at(n, word, changes(last, now) | !word);
    last = now;
  }
}

// The points of each label before an end, and then all of them. Ends must come in rising order.
template <int BINS> struct Counter {
  Labels labels;
  Planes open;
  int word = 0, lows = 0, highs = 0, boths = 0;

  DEVICE explicit Counter(Labels labels) : labels(labels), open(labels[0]) {}

  DEVICE void count(int end, int (&out)[BINS + 1]) {
#pragma unroll 1
    while (word < end >> 5) {
      lows += __popc(open.low);
      if (BINS > 2) highs += __popc(open.high);
      if (BINS > 3) boths += __popc(open.low & open.high);
      open = labels[++word];
    }
    const u32 before = ~(ALL_LANES << (end & 31));
    const u32 low = open.low & before, high = BINS > 2 ? open.high & before : 0;
    const int l = lows + __popc(low), h = highs + __popc(high);
    const int both = BINS > 3 ? boths + __popc(low & high) : h;
    out[0] = end - l - h + both, out[1] = l - both;
    if constexpr (BINS > 2) out[2] = both;
    if constexpr (BINS > 3) out[3] = h - both;
    out[BINS] = end;
  }
};

// Single entries of the table may have wrapped, but the sum has not, unless the pair has too few
// points for this pass, whose gains are then not used.
template <int SIZE>
DEVICE u32 stretch(const int* f, const int (&from)[SIZE], const int (&to)[SIZE]) {
  u32 total = -(u32)f[to[SIZE - 1] - from[SIZE - 1]];
#pragma unroll
  for (int label = 0; label < SIZE - 1; label++) total += f[to[label] - from[label]];
  return total;
}

// n I for two stretches of u with each number of bins, and for three with three.
struct Gains {
  int two[3], three;
  int made, n;
};

// One pair in one direction. `marks` must hold the changes of label when a pass begins.
template <class Starts> struct Splitter {
  Own marks;
  Starts starts;
  bool tied;
  int n, words, budget;
  const int* f;

  template <int BINS> DEVICE void pass(Labels labels, bool wants_three, Gains& gains) const {
    constexpr int MOST = C * (NINE / BINS);
    const int most = C * (budget / BINS);
    const bool many = mark_clumps(marks, starts, words, tied) > most;
    int none[BINS + 1] = {}, all[BINS + 1];
    Counter<BINS> counter(labels);
    Counter<BINS>(counter).count(n, all);
    const u32 whole = stretch(f, none, all);
    int best = whole, end = 0;
    // A lane with nothing to do repeats its last end, which changes no score.
    const auto advance = [&](int left, int (&counts)[BINS + 1]) {
      if (end < n && left <= most) end = next_end(marks, end, n, left, many ? RECIPROCALS[left] : 0);
      counter.count(end, counts);
    };
    if constexpr (BINS != 3) {
#pragma unroll 1
      for (int left = MOST; left > 1; left--) {
        int counts[BINS + 1];
        advance(left, counts);
        best = max(best, int(stretch(f, none, counts) + stretch(f, counts, all)));
      }
    } else {
      // Two counts share a register, or the ends would take them all.
      u32 firsts[MOST - 1], lasts[MOST - 1], prefix[MOST - 1];
#pragma unroll
      for (int t = 0; t < MOST - 1; t++) {
        int counts[BINS + 1];
        advance(MOST - t, counts);
        firsts[t] = counts[0] | counts[1] << 16, lasts[t] = counts[2] | counts[3] << 16;
      }
      const auto of = [&](u32 first, u32 last) {
        return (u32)f[first & 0xffff] + f[first >> 16] + f[last & 0xffff] - f[last >> 16];
      };
      int three = whole;
#pragma unroll
      for (int t = 0; t < MOST - 1; t++) {
        const u32 suffix = of((all[0] | all[1] << 16) - firsts[t], (all[2] | all[3] << 16) - lasts[t]);
        int two = prefix[t] = of(firsts[t], lasts[t]);
        best = max(best, int(two + suffix));
        if (wants_three) {
#pragma unroll
          for (int s = 0; s < t; s++)
            two = max(two, int(prefix[s] + of(firsts[t] - firsts[s], lasts[t] - lasts[s])));
        }
        three = max(three, int(two + suffix));
      }
      gains.three = three - whole;
    }
    gains.two[BINS - 2] = best - whole;
  }
};

// Shared memory holds the teams' arenas, a ln a, and each warp's marks between words of zeros.
struct NineTables {
  int* entropy;
  Own marks;

  DEVICE NineTables(const Job& job, const int* table, int size) {
    const int warps = blockDim.x >> 5, each = 32 * (job.rows / 32 + 2);
    entropy = (int*)(shared_pool() + warps * job.shared_bytes);
    for (int at = threadIdx.x; at < size + warps * each + 32; at += blockDim.x)
      entropy[at] = at < size ? table[at] : 0;
    marks = {(u32*)entropy + size + (threadIdx.x >> 5) * each + 32 + Team::lane()};
    __syncthreads();
  }
};

// Splitting y gives the square grids too. The entries are summed in the order of the CPU's.
DEVICE void write_statistics(const Job& job, i64 pair, const Gains& of_y, const Gains& of_x,
                             const int* budgets, const signed char* bits,
                             const double* inverse_logs, const int* wants_mean, int measures) {
  const int n = of_y.n, budget = budgets[n];
  const double unit = unit_of(n, bits[n]);
  double largest = 0, total = 0;
  int size = 0;
  const auto enter = [&](const Gains& gains, int gain, int bins, int k) {
    if (bins * k > budget) return;
    const int q = gains.made >> 4 * (bins - 2) & 15;
    const double value = entry_of(gain, unit, inverse_logs[min(k, q)]);
    largest = value > largest ? value : largest, total += value, size++;
  };
  enter(of_y, of_y.two[0], 2, 2), enter(of_y, of_y.two[1], 3, 2), enter(of_y, of_y.two[2], 4, 2);
  enter(of_x, of_x.two[1], 3, 2), enter(of_y, of_y.three, 3, 3), enter(of_x, of_x.two[2], 4, 2);
  for (int m = 0; m < measures; m++) {
    job.out[m * job.pairs() + pair] =
        n < job.least ? no_score() : wants_mean[m] ? total / size : largest;
  }
}
