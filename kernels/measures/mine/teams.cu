// The equicharacteristic matrix of any list of pairs, with ties, gaps and shuffles on the one path.
//
// FORM lanes score a pair, and the teams of a warp take every step together. A *pass* cuts one
// variable, v, into equal bins and finds the best splits of the other, u. Walking an equipartition
// is sequential, so a group of passes is planned at once, with a lane for each.
#include "measures/mine/splits.cuh"

// A team's tables in shared memory.
struct Scratch {
  int words, set;  // Sets lie `set` words apart, which is odd, so that walkers use different banks.
  Four* partners;  // [4][words]: for each position of u, where its label lies. Word w has [0..3][w].
  Four* labels;    // [2][words]: four times the label of each position of v, laid out likewise.
  int* work;       // In turn: new positions, a shuffle, a group's clump marks, a pass's records.
  u32 *u_starts, *v_starts;

  DEVICE Scratch(int rows, unsigned char* start, int work_words)
      : words(rows / 32 + 1), set((words + 1) | 1), partners((Four*)start),
        labels(partners + 4 * words), work((int*)(labels + 2 * words)),
        u_starts((u32*)work + work_words + 1), v_starts(u_starts + set) {}

  DEVICE u16& partner(int at) const {
    return ((u16*)&partners[(at >> 3 & 3) * words + (at >> 5)])[at & 7];
  }
  DEVICE int label_place(int at) const { return ((at >> 4 & 1) * words + (at >> 5)) * 16 + (at & 15); }

  // A lane owns some neighbouring words of a set.
  DEVICE int first_own() const { return member() * ((words + TEAM - 1) / TEAM); }
  DEVICE int stop_own() const { return min(first_own() + (words + TEAM - 1) / TEAM, words); }
};

#define FOR_OWN(word) \
  _Pragma("unroll 1") for (int word = own.first_own(); word < own.stop_own(); word++)

// The members of a set before a lane's first word.
DEVICE int members_before(const Scratch& own, const u32* set) {
  int mine = 0;
  FOR_OWN(word) mine += __popc(set[word]);
  int through = mine;
#pragma unroll
  for (int d = 1; d < TEAM; d <<= 1) {
    const int lower = __shfl_up_sync(ALL_LANES, through, d);
    if (member() >= d) through += lower;
  }
  return through - mine;
}

// Go up one variable, numbering the rows that the other has too. Calls
// keep(position, new position, the other's position), fills `starts`, and returns n.
template <class Keep>
DEVICE int read_side(const Job& job, int own, int other, u32* starts, Keep keep) {
  const Rank *order = job.order + (i64)own * job.rows, *others = job.position + (i64)other * job.rows;
  const u32* all_starts = job.starts + (i64)own * start_words(job.rows);
  const int present = job.count[own], others_present = job.count[other];
  const u32 team = ALL_LANES >> (32 - TEAM) << (Team::lane() & -TEAM);
  const u32 lower = team & ~(ALL_LANES << Team::lane());
  int n = 0;
#pragma unroll 2
  for (int at = member(); at - member() <= job.rows; at += TEAM) {
    const int partner = at < present ? others[order[at]] : job.rows;
    const u32 kept = __ballot_sync(ALL_LANES, partner < others_present);
    const int place = n + __popc(kept & lower);
    if (partner < others_present) keep(at, place, partner);
    if (at <= present && has_bit(all_starts, at)) atomicOr(starts + (place >> 5), 1u << (place & 31));
    n += __popc(kept & team);
  }
  return n;
}

// Replace the observed matching. The shuffle is that of gpudep.data.draws.
DEVICE void rematch(const Job& job, i64 draw, int n, bool splits_x, const Scratch& own) {
  u16* of_x = (u16*)own.work;
  if (draw < OBSERVED) {
    FOR_MEMBER(at, n) of_x[job.matchings[(draw - GIVEN) * job.rows + at]] = at;
  } else if (draw != OBSERVED) {
    const u64 state = mix64(job.key + draw);
    FOR_MEMBER(at, n) of_x[at] = shuffle_target(state, at);
  }
  __syncwarp();
  for (int at = 0; at < n && draw > OBSERVED && member() == 0; at++) {
    const int target = of_x[at];
    of_x[at] = of_x[target];
    of_x[target] = at;
  }
  __syncwarp();
  FOR_MEMBER(x, draw == OBSERVED ? 0 : n)
    own.partner(splits_x ? x : of_x[x]) = own.label_place(splits_x ? of_x[x] : x);
  __syncwarp();
}

DEVICE int read_pair(const Job& job, const Pair& pair, bool splits_x, const Scratch& own) {
  const int u = splits_x ? pair.x : pair.y, v = splits_x ? pair.y : pair.x;
  __syncwarp();
  FOR_MEMBER(word, 2 * own.set) own.u_starts[word] = 0;
  FOR_MEMBER(at, 4 * own.words) own.partners[at] = {};
  __syncwarp();
  u16* renumber = (u16*)own.work;
  read_side(job, v, u, own.v_starts,
            [&](int at, int place, int) { renumber[at] = own.label_place(place); });
  __syncwarp();
  const int n = read_side(job, u, v, own.u_starts, [&](int, int place, int partner) {
    own.partner(place) = renumber[partner];
  });
  __syncwarp();
  if (__ballot_sync(ALL_LANES, pair.draw != OBSERVED)) rematch(job, pair.draw, n, splits_x, own);
  return n;
}

// One lane's equipartition. Sets the inner ends in `out`, and returns the number of bins.
DEVICE int walk(u32* marks, int n, int bins, const u32* reciprocals, u32* out, int words) {
  for (int word = 0; word < words; word++) out[word] = 0;
  int made = 1, word = 0;
  u32 bits = 0;
  for (int left = bins, end = 0; left > 1; left--, made++) {
    end = next_end(Bits<1>{marks}, end, n, left, reciprocals[left]);
    if (end == n) break;
    if (end >> 5 != word) out[word] = bits, bits = 0, word = end >> 5;
    bits |= 1u << (end & 31);
  }
  out[word] = bits;
  return made;
}

// A multiplication spreads four bits over four bytes, and another sums them.
DEVICE void fill_labels(const u32* cuts, const Scratch& own) {
  u32 last = (u32)members_before(own, cuts) << 26;
  FOR_OWN(word) {
    const u32 bits = cuts[word];
    Four halves[2];
#pragma unroll
    for (int at = 0; at < 8; at++) {
      const u32 nibble = __byte_perm(bits >> 4 * (at & 1) & 0x0f0f0f0f, 0, 0x4440 + at / 2);
      last = (nibble * 0x204081 & 0x01010101) * 0x04040404 + __byte_perm(last, 0, 0x3333);
      halves[at / 4].words[at % 4] = last;
    }
    own.labels[word] = halves[0], own.labels[own.words + word] = halves[1];
  }
  __syncwarp();
}

// Call visit(bit, four times the label) for the 32 positions of a word.
template <class Visit> DEVICE void visit_word(const Scratch& own, int word, Visit visit) {
  unsigned char* pool = shared_pool();
  const u32 labels = (const unsigned char*)own.labels - pool;
#pragma unroll
  for (int part = 0; part < 4; part++) {
    const Four eight = own.partners[part * own.words + word];
    u32 found[8];
#pragma unroll
    for (int at = 0; at < 8; at++)  // A dot product takes a half and adds the table's place at once.
      found[at] = pool[__dp2a_lo(eight.words[at / 2], at & 1 ? 256u : 1u, labels)];
#pragma unroll
    for (int at = 0; at < 8; at++) visit(1u << (8 * part + at), found[at]);
  }
}

DEVICE void mark_changes(const Scratch& own, int n, u32* marks) {
  FOR_OWN(word) {
    u32 changes = 0, last = word ? ((const unsigned char*)own.labels)[own.partner(32 * word - 1)] : 1;
    visit_word(own, word, [&](u32 bit, u32 label) {
      if (label != last) changes |= bit;
      last = label;
    });
    marks[word] = closed_at(n, word, changes);
  }
  __syncwarp();
}

// Fill the counts of records 1..p. What lies past n is counted in the record after them.
DEVICE void count_points(const Scratch& own, const u32* ends, int p, int size) {
  FOR_MEMBER(at, ((p + 2) * size + 3) / 4) ((Four*)own.work)[at] = {};
  unsigned char* record = (unsigned char*)(own.work + (members_before(own, ends) + 1) * size);
  __syncwarp();
  FOR_OWN(word) {
    const u32 bits = ends[word];
    visit_word(own, word, [&](u32 bit, u32 label) {
      if (bits & bit) record += 4 * size;
      atomicAdd((int*)(record + label), 4);
    });
  }
  __syncwarp();
}

// Entry (r, k) is entries[row_at[r] + k]. They are summed in the order of the CPU's.
DEVICE double statistic(const double* entries, const int* row_at, int budget, bool mean) {
  double found = 0;
  int size = 0;
  for (int r = 2; 2 * r <= budget; r++) {
    for (int k = 2; r * k <= budget; k++, size++) {
      const double value = entries[row_at[r] + k];
      found = mean ? found + value : value > found ? value : found;
    }
  }
  return mean ? found / size : found;
}

// Shared memory holds a ln a, the reciprocals, and from `common_bytes` on the teams' tables.
extern "C" __global__ void __launch_bounds__(256, 1)
KERNEL(JOB_PARAMETERS, MATRIX_PARAMETERS, const int *most_pieces, const int *row_at,
       int most_entries, int common_bytes, int work_words, int group) {
  const Job job{JOB_ARGUMENTS};
  unsigned char* pool = shared_pool();
  const int teams = blockDim.x / TEAM, team = threadIdx.x / TEAM;
  u32* reciprocals = (u32*)pool + entropy_size;
  for (int at = threadIdx.x; at < (common_bytes + teams * shared_bytes) / 4; at += blockDim.x) {
    const int divisor = 4 * at < common_bytes ? at - entropy_size : 0;
    ((u32*)pool)[at] = at < entropy_size ? entropy[at] : divisor > 1 ? reciprocal_of(divisor) : 0;
  }
  __syncthreads();
  const Scratch own(rows, pool + common_bytes + team * shared_bytes, work_words);
  const int words = own.words, set = own.set;
  u32* marks = (u32*)own.work + 1;
  // What is written once and read once or twice leaves its room in shared memory to more teams.
  double* entries = (double*)(spill + ((i64)blockIdx.x * teams + team) * spill_bytes);
  u32 *cuts = (u32*)(entries + most_entries), *ends = cuts + group * words;

  for (i64 next = (i64)blockIdx.x * teams + team; __ballot_sync(ALL_LANES, next < job.pairs());
       next += (i64)gridDim.x * teams) {
    const Pair pair = job.locate(min(next, job.pairs() - 1));  // A spare team repeats the last.
    int n = 0;
#pragma unroll 1
    for (int splits_x = 0; splits_x < 2; splits_x++) {
      n = read_pair(job, pair, splits_x, own);
      const int budget = budgets[n], most_budget = warp_largest(budget);
      const double unit = unit_of(n, bits[n]);
      int runs = -1;
      for (int word = 0; word < words; word++) runs += __popc(own.u_starts[word]);

#pragma unroll 1
      for (int first = 2 + splits_x; first <= most_budget / 2; first += group) {
        const int passes = min(group, most_budget / 2 + 1 - first), own_bins = first + member();
        const bool walks = member() < passes;
        int q = 1, p = 1;
        if (walks)
          q = walk(own.v_starts, n, n ? own_bins : 1, reciprocals, cuts + member() * words, words);
        __syncwarp();
#pragma unroll 1
        for (int g = 0; g < passes; g++)
          fill_labels(cuts + g * words, own), mark_changes(own, n, marks + g * set);
        if (walks) {
          u32 *clumps = marks + member() * set, *own_ends = ends + member() * words;
          const int most = most_pieces[budget / own_bins];
          p = mark_clumps(clumps, own.u_starts, words, runs < n);
          if (p > most) {
            p = walk(clumps, n, most, reciprocals, own_ends, words);
            own_ends[n >> 5] |= 1u << (n & 31);
          } else {
            for (int word = 0; word < words; word++) own_ends[word] = clumps[word] & ~u32(!word);
          }
        }
        __syncwarp();
#pragma unroll 1
        for (int g = 0; g < passes; g++) {
          const int bins = first + g, widest = min(most_budget / bins, bins - splits_x);
          const int made = from_member(q, g);
          const Pass pass{own.work, record_size(bins, widest), 4 * origins[n], n,
                          from_member(p, g), bins, widest};
          if ((pass.p + 2) * pass.size > work_words)
            __trap();  // The host miscounted. Better no number than a wrong one.
          fill_labels(cuts + g * words, own);
          count_points(own, ends + g * words, pass.p, pass.size);
          best_splits(pass, [&](int k, int gain) {
            entries[splits_x ? row_at[bins] + k : row_at[k] + bins] =
                entry_of(gain, unit, inverse_logs[min(k, made)]);
          });
        }
      }
    }
    FOR_MEMBER(m, next < job.pairs() ? measures : 0) {
      out[m * job.pairs() + next] =
          n < least ? no_score() : statistic(entries, row_at, budgets[n], wants_mean[m]);
    }
  }
}
