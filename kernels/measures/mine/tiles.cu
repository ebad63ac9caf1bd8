// The matrix of 9 cells for tiles of 32 by 32 variables. A block takes a tile. Each warp splits one
// variable u of either side, and its lanes hold the 32 variables v of the other.
// FORM is 1 if the table has gaps.
#include "measures/mine/nine.cuh"

// Bit j of lane i becomes bit i of lane j.
DEVICE u32 transposed(u32 bits) {
  const int lane = Team::lane();
  bits = __byte_perm(bits, __shfl_xor_sync(ALL_LANES, bits, 16), lane & 16 ? 0x3276 : 0x5410);
  bits = __byte_perm(bits, __shfl_xor_sync(ALL_LANES, bits, 8), lane & 8 ? 0x3715 : 0x6240);
#pragma unroll
  for (int d = 4; d; d >>= 1) {
    const u32 lower = ALL_LANES / ((1 << d) + 1), kept = lane & d ? ~lower : lower;
    const u32 other = __shfl_xor_sync(ALL_LANES, bits, d);
    bits = (bits & kept) | (__funnelshift_l(other, other, lane & d ? 32 - d : d) & ~kept);
  }
  return bits;
}

// Without gaps: each lane fetches the planes of one row, and the warp transposes them.
struct Complete {
  const Rank* order;
  const Planes* planes;
  int n;

  template <int BINS> DEVICE void fill(Labels labels, Own marks) const {
    const Planes* own = planes + (BINS - 2) * n;
    Planes last{};
#pragma unroll 2
    for (int word = 0; word <= n >> 5; word++) {
      const Planes row = own[order[min(32 * word + Team::lane(), n - 1)]];
      const Planes now{transposed(row.low), BINS > 2 ? transposed(row.high) : 0};
      marks[word] = changes(last, now);
      labels[word] = last = now;
    }
    marks[0] |= 1;
    marks[n >> 5] |= 1u << (n & 31);  // The last row was repeated, so nothing changes after it.
  }
};

// With gaps: each lane compares its ranks with its own cuts, and skips its own gaps.
struct WithGaps {
  const Rank* order;
  const short* ranks;
  const u32* runs;
  int rows, present, n;
  Cuts cuts;

  // The cuts of v among the rows that u has. `kept` and `before` are scratch.
  DEVICE void find_cuts(const u32* starts, int count, Own kept, Own before) {
    const int words = rows / 32 + 1;
    for (int word = 0; word < words; word++)
      kept[word] = __funnelshift_lc(ALL_LANES, 0, max(count - 32 * word, 0));
    for (int at = present; at < rows; at++) {
      const int rank = ranks[32 * order[at]];
      if (rank >= 0) kept[rank >> 5] &= ~(1u << (rank & 31));
    }
    n = 0;
    for (int word = 0; word < words; word++) before[word] = n, n += __popc(kept[word]);
    const auto place = [=](int at) {
      return (int)before[at >> 5] + __popc(kept[at >> 5] & ~(ALL_LANES << (at & 31)));
    };
    const auto position = [=](int wanted) {
      int word = wanted >> 5, at = 0;
      while (word + 1 < words && (int)before[word + 1] <= wanted) word++;
      const u32 bits = kept[word];
      wanted -= before[word];
      for (int half = 16; half; half >>= 1)
        if (__popc(bits << (32 - at - half)) <= wanted) at += half;
      return 32 * word + at;
    };
    cuts.find(Bits<1, const u32>{starts}, n, place, position);
  }

  // Calls take(rank, whether a run starts) for each of u's rows, and store(word, shift, whether the
  // word is full) after every 32.
  template <class Take, class Store> DEVICE void sweep(Take take, Store store) const {
    int done = 0;
#pragma unroll 1
    for (int first = 0; first <= rows; first += 32) {
      // Past its present rows, u points at a row of gaps that follows the table's last.
      const int mine = first + Team::lane();
      const u32 row = 32 * (mine < present ? order[mine] : rows), begins = runs[first >> 5];
      u32 bit = 1;
#pragma unroll 1
      for (int eighth = 0; eighth < min(32, present - first); eighth += 8) {
#pragma unroll
        for (int step = 0; step < 8; step++) {
          const int rank = ranks[__shfl_sync(ALL_LANES, row, eighth + step)];
          take(bit, rank, begins >> eighth >> step & 1);
          if (rank >= 0) bit <<= 1;
        }
      }
      const int word = done >> 5, shift = done & 31;
      done += __popc(bit - 1);
      store(word, shift, done >> 5 > word);
    }
  }

  // Adds bits to the open word of a set, and gives that word.
  static DEVICE u32 appended(u32& open, u32& bits, int shift, bool full) {
    const u32 word = open | bits << shift;
    open = full ? __funnelshift_l(bits, 0, shift) : word;
    bits = 0;
    return word;
  }

  // A start at a gap of v passes to the next row that is kept.
  DEVICE void fill_starts(Own starts) const {
    u32 open = 0, found = 0;
    sweep([&](u32 bit, int, bool begins) { found |= begins ? bit : 0; },
          [&](int word, int shift, bool full) { starts[word] = appended(open, found, shift, full); });
    for (int word = n >> 5; word <= rows >> 5; word++)
      starts[word] = word > n >> 5 ? 0 : closed_at(n, word, open);
  }

  // All passes at once, since fetching the ranks is half of the work.
  template <int FIRST> DEVICE void fill(Labels labels, int words) const {
    Planes open[3] = {}, found[3] = {};
    sweep(
        [&](u32 bit, int rank, bool) {
#pragma unroll
          for (int bins = FIRST; bins <= 4; bins++) {
            if (cuts.low(bins, rank)) found[bins - 2].low |= bit;
            if (cuts.high(bins, rank)) found[bins - 2].high |= bit;
          }
        },
        [&](int word, int shift, bool full) {
#pragma unroll
          for (int at = FIRST - 2; at < 3; at++) {
            labels[at * words + word] = {appended(open[at].low, found[at].low, shift, full),
                                         appended(open[at].high, found[at].high, shift, full)};
          }
        });
#pragma unroll
    for (int at = FIRST - 2; at < 3; at++)
      for (int word = n >> 5; word < words; word++) labels[at * words + word] = open[at];
  }
};

// Panel p is the segments from panel_segments[p] on. Their x count up within one group of 32, and
// their y lie in the groups from panel_groups[p] on, one for each of the panel's tiles.
extern "C" __global__ void NINE_BOUNDS
KERNEL(JOB_PARAMETERS, MATRIX_PARAMETERS, int variables, const u64 *planes, const int *bins_made,
       const short *ranks, const int *panel_segments, const int *panel_groups,
       const i64 *panel_tiles, int panels) {
  const Job job{JOB_ARGUMENTS};
  const NineTables tables(job, entropy, entropy_size);
  const int lane = Team::lane(), warp = __shfl_sync(ALL_LANES, threadIdx.x >> 5, 0);
  const int warps = blockDim.x >> 5, words = rows / 32 + 1;
  Gains* found = (Gains*)(spill + blockIdx.x * spill_bytes);
  u32* scratch = (u32*)(found + 64 * 32) + warp * 7 * 32 * words;
  const Labels labels{(Planes*)scratch + lane};

  for (i64 tile = blockIdx.x; tile < panel_tiles[panels]; tile += gridDim.x) {
    const int panel = bin_of(panel_tiles, panels, tile), first = panel_segments[panel];
    const int height = panel_segments[panel + 1] - first, first_x = xs[first];
    const int y_group = panel_groups[panel] + (int)(tile - panel_tiles[panel]);
    // On the diagonal, splitting each y gives all that splitting each x would.
    const bool diagonal = y_group == first_x >> 5;
    for (int turn = warp; turn < (diagonal ? 32 : 32 + height); turn += warps) {
      const bool splits_y = turn < 32;
      const int u = splits_y ? 32 * y_group + turn : first_x + turn - 32;
      const int group = splits_y ? first_x >> 5 : y_group;
      if (u >= variables) continue;
      const u32* runs = starts + (i64)u * start_words(rows);
      int marked = 0;
      for (int word = lane; word < words; word += 32) marked += __popc(runs[word]);
      const bool tied = Team::sum(marked) <= count[u];
      Gains gains{};
#if FORM
      const int v = min(32 * group + lane, variables - 1);
      const Own own_runs{scratch + 6 * 32 * words + lane};
      WithGaps source{order + (i64)u * rows, ranks + (i64)group * (rows + 1) * 32 + lane, runs,
                      rows, count[u]};
      source.find_cuts(starts + (i64)v * start_words(rows), count[v], tables.marks, own_runs);
      if (tied) source.fill_starts(own_runs);
      splits_y ? source.fill<2>(labels, words) : source.fill<3>(labels, words);
      const int n = gains.n = source.n;
      gains.made = source.cuts.made;
      const Splitter<Own> splitter{tables.marks, own_runs,   tied, n,
                                   words,        budgets[n], tables.entropy + origins[n]};
      const auto of = [&](int bins) {
        const Labels own{&labels[(bins - 2) * words]};
        mark_changes(own, tables.marks, n, words);
        return own;
      };
      if (splits_y) splitter.pass<2>(of(2), false, gains);
      splitter.pass<3>(of(3), splits_y, gains);
      splitter.pass<4>(of(4), false, gains);
#else
      const Complete source{order + (i64)u * rows, (const Planes*)planes + (i64)group * 3 * rows,
                            rows};
      gains.n = rows, gains.made = bins_made[32 * group + lane];
      const Splitter<const u32*> splitter{tables.marks, runs, tied,          rows,
                                          words,        NINE, tables.entropy};
      if (splits_y) source.fill<2>(labels, tables.marks), splitter.pass<2>(labels, false, gains);
      source.fill<3>(labels, tables.marks), splitter.pass<3>(labels, splits_y, gains);
      source.fill<4>(labels, tables.marks), splitter.pass<4>(labels, false, gains);
#endif
      found[32 * turn + lane] = gains;
    }
    __syncthreads();
    for (int row = warp; row < height; row += warps) {
      const int step = 32 * y_group + lane - ys[first + row], place = (first_x + row) & 31;
      const i64 pair = offsets[first + row] + step;
      if (step < 0 || pair >= offsets[first + row + 1]) continue;
      const Gains of_y = found[32 * lane + place];
      const Gains of_x = found[32 * (diagonal ? place : 32 + row) + lane];
      write_statistics(job, pair, of_y, of_x, budgets, bits, inverse_logs, wants_mean, measures);
    }
    __syncthreads();
  }
}
