// The dynamic programme of teams.cu. Each lane takes a right end, and the left ends come in turn to
// all of them. Up to 10, each number of bins has its own code, so that a right end's counts stay in
// registers. More bins have few pieces, and code for each would take a minute to compile.
#pragma once
#include "measures/mine/partition.cuh"

typedef unsigned short u16;
constexpr int TEAM = FORM ? FORM : 32, MOST_CODED = 10;
constexpr int MOST_STRETCHES = 11;  // The budget is at most 128, so that four times a label fits a byte.

struct alignas(8) Two {
  int first, second;
};
struct alignas(16) Four {
  u32 words[4];
};

DEVICE int member() { return threadIdx.x % TEAM; }
#define FOR_MEMBER(index, stop) for (int index = member(); index < (stop); index += TEAM)

DEVICE int from_member(int value, int which) {
  return __shfl_sync(ALL_LANES, value, (Team::lane() & -TEAM) + which);
}

template <int LANES = 32> DEVICE int warp_largest(int value) {
#if __CUDA_ARCH__ >= 800
  if (LANES == 32) value = __reduce_max_sync(ALL_LANES, value);
  else
#endif
    for (int d = LANES / 2; d; d >>= 1) value = max(value, __shfl_xor_sync(ALL_LANES, value, d));
  return value;
}

// An empty bin changes nothing, and lets the common code take two at a time.
DEVICE int coded_bins(int bins) { return bins > MOST_CODED ? (bins + 1) & ~1 : bins; }

// An end's record: four times the points of each label before it. With more than two stretches,
// their sum follows, and then the best totals of 1, 2, ... widest - 2 stretches up to it.
DEVICE int record_size(int bins, int widest) {
  return ((widest > 2 ? coded_bins(bins) + widest - 1 : bins) + 1) & ~1;
}

struct Pass {
  int* records;
  int size, f;  // f is the place of a ln a in shared memory, in bytes.
  int n, p, bins, widest;

  DEVICE Two two(int record, int at) const { return *(const Two*)(records + record * size + at); }

  // The right ends of a round. The first round is the short one, since it has the fewest left ends,
  // and its first lane has the end at 0.
  DEVICE int first_round(int stop) const { return (stop - 1) % TEAM + 1 - TEAM; }
  DEVICE int right_end(int first) const { return first + member() < p ? max(first + member(), 0) : 0; }
};

DEVICE u32 f_at(int place) { return *(const u32*)(shared_pool() + place); }

// Make the counts cumulative. A lane takes two labels.
DEVICE void accumulate(const Pass& pass) {
  FOR_MEMBER(two, (pass.bins + 1) / 2) {
    Two *at = (Two*)pass.records + two, sum{};
#pragma unroll 4
    for (int t = 1; t <= pass.p; t++) {
      at += pass.size / 2;
      const Two own = *at;
      *at = sum = {sum.first + own.first, sum.second + own.second};
    }
  }
  __syncwarp();
}

// W up to the right end t, and from it on.
struct Sides {
  u32 prefix = 0, suffix = 0;
  int total = 0;

  DEVICE void add(const Pass& pass, int before, int all) {
    total += before, prefix += f_at(pass.f + before), suffix += f_at(pass.f + all - before);
  }

  // Of `bins` labels. Calls keep(label, count) for each, if their number is known to be BINS.
  template <int BINS, class Keep> DEVICE void sum(const Pass& pass, int t, Keep keep) {
#pragma unroll(BINS ? BINS : 2)
    for (int at = 0; at < (BINS ? BINS : pass.bins); at += 2) {
      const Two own = pass.two(t, at), all = pass.two(pass.p, at);
      add(pass, own.first, all.first), keep(at, own.first);
      if (at + 1 != BINS) add(pass, own.second, all.second), keep(at + 1, own.second);
    }
    prefix -= f_at(pass.f + total), suffix -= f_at(pass.f + 4 * pass.n - total);
  }
};

// The gain of two stretches.
DEVICE int best_of_two(const Pass& pass, int stop) {
  int best = -0x7fffffff - 1, whole = 0;
#pragma unroll 1
  for (int first = pass.first_round(stop); first < stop; first += TEAM) {
    Sides sides;
    sides.sum<0>(pass, pass.right_end(first), [](int, int) {});
    if (first <= 0) whole = sides.suffix;
    best = max(best, (int)(sides.prefix + sides.suffix));
  }
  whole = from_member(whole, 0);
  return warp_largest<TEAM>(best) - (u32)whole;
}

// Member k % TEAM gets the gain of k stretches in gains[k / TEAM], for k up to the pass's widest.
// The code allows WIDEST; totals beyond the pass's own are never read. BINS is 0 for any number.
template <int BINS, int WIDEST> DEVICE void best_of_many(const Pass& pass, int stop, int (&gains)[2]) {
  constexpr int SIZE = (BINS + WIDEST) & ~1;
  const int skipped = BINS ? 0 : coded_bins(pass.bins);
  const bool waits = WIDEST > 3 && pass.widest > 3;  // With three, no right end waits for another.
  int best[WIDEST + 1], whole = 0, left[SIZE] = {};
#pragma unroll
  for (int k = 2; k <= WIDEST; k++) best[k] = -0x7fffffff - 1;
#pragma unroll 1
  for (int first = pass.first_round(stop); first < stop; first += TEAM) {
    const int t = pass.right_end(first);
    int right[BINS + 1], layers[WIDEST];
    Sides sides;
    sides.sum<BINS>(pass, t, [&](int label, int count) { right[BINS ? label : 0] = pass.f + count; });
    if (first <= 0) whole = sides.suffix;
#pragma unroll
    for (int k = 1; k < WIDEST; k++) layers[k] = sides.prefix;
    int* own = pass.records + t * pass.size + skipped + BINS;
    if (t) own[0] = sides.total, own[1] = sides.prefix;
    __syncwarp();

    const auto extend = [&](int s) {
#pragma unroll
      for (int at = 0; at < SIZE; at += 2) {
        if (at >= BINS + 2 && skipped + at >= pass.size) continue;
        const Two both = pass.two(s, skipped + at);
        left[at] = both.first, left[at + 1] = both.second;
      }
      u32 w = -f_at(pass.f + sides.total - left[BINS]);
#pragma unroll
      for (int label = 0; label < BINS; label++) w += f_at(right[label] - left[label]);
#pragma unroll 2
      for (int at = 0; at < skipped; at += 2) {
        const Two to = pass.two(t, at), from = pass.two(s, at);
        w += f_at(pass.f + to.first - from.first) + f_at(pass.f + to.second - from.second);
      }
#pragma unroll
      for (int k = 2; k < WIDEST; k++) layers[k] = max(layers[k], (int)(left[BINS + k - 1] + w));
    };
#pragma unroll(BINS && BINS < 7 ? 2 : 1)
    for (int s = 1; s < (waits ? min(first, t) : t); s++) extend(s);
#pragma unroll 1
    for (int s = max(first, 1); waits && s < first + TEAM; s++) {
      if (s == t) {
#pragma unroll
        for (int k = 2; k < WIDEST - 1; k++)
          if (k < 3 || k < pass.widest - 1) own[k] = layers[k];
      }
      __syncwarp();
      if (s < t) extend(s);
    }
#pragma unroll
    for (int k = 2; k <= WIDEST; k++) best[k] = max(best[k], (int)(layers[k - 1] + sides.suffix));
  }
  whole = from_member(whole, 0);
#pragma unroll
  for (int k = 2; k <= WIDEST; k++) {
    if (k > pass.widest) break;
    const int found = warp_largest<TEAM>(best[k]);
    if (member() == k % TEAM) gains[k / TEAM] = found - (u32)whole;
  }
}

template <int BINS> DEVICE void choose(const Pass& pass, int stop, int (&gains)[2]) {
  if constexpr (BINS <= MOST_CODED) {
    if (pass.bins == BINS) best_of_many<BINS, BINS>(pass, stop, gains);
    else choose<BINS + 1>(pass, stop, gains);
  } else if (pass.widest <= 5) {
    best_of_many<0, 5>(pass, stop, gains);
  } else {
    best_of_many<0, MOST_STRETCHES>(pass, stop, gains);
  }
}

// From records that hold each piece's counts. One member calls enter(k, gain) for each k.
template <class Enter> DEVICE void best_splits(const Pass& pass, Enter enter) {
  accumulate(pass);
  const int stop = max(warp_largest(pass.p), 1);
  int gains[2] = {};
  if (pass.widest == 2) gains[0] = best_of_two(pass, stop);
  else choose<3>(pass, stop, gains);
#pragma unroll 1
  for (int k = member(); k <= pass.widest; k += TEAM)
    if (k >= 2) enter(k, k < TEAM ? gains[0] : gains[1]);
  __syncwarp();
}
