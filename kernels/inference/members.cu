// The steps of gpudep.inference.tails.members, with a thread for each permutation that takes part.
#include "backends/matchings.cuh"

enum Duty { SORT, COPY_STRONGER, MOVE, JUDGE };

// Integers in the order of the numbers. A card for games compares them 32 times as fast.
DEVICE i64 ordered(double value) {
  const i64 bits = __double_as_longlong(value), magnitude = bits & ~(1ull << 63);
  return bits < 0 ? -magnitude : magnitude;
}

// The first arrays are a `State`, and the next the `Points`. Of the others, each duty has its own.
extern "C" __global__ void __launch_bounds__(128)
KERNEL(const u64 *streams, double *floors, int *source, int *slot, double *strengths, double *luck,
       int *matchings, const i64 *n, const int *y, const int *first, const int *size, int rows,
       int duty, const int *nulls, int null_count, int members, u64 use, int *sorted_source,
       int *sorted_slot, double *sorted_strengths, double *sorted_luck, int *copied_source,
       const int *swaps, int *tried, const double *scores, int is_signed, int *counts) {
  const int half = members / 2, each = duty == SORT ? members : half;
  const int line = blockIdx.x * blockDim.x + threadIdx.x;
  const bool is_wanted = line < null_count * each;
  const int among = is_wanted ? line / each : 0, member = line % each;
  const int null = nulls[among], base = null * members, own = base + member;
  const u32 seed = seed_of(streams[null] + use + member);

  if (duty == SORT) {
    if (!is_wanted) return;
    const i64 strength = ordered(strengths[own]), chance = ordered(luck[own]);
    int place = base;
    for (int other = base; other < base + members; other++) {
      const i64 its_strength = ordered(strengths[other]), its_chance = ordered(luck[other]);
      const bool is_before = its_chance < chance || (its_chance == chance && other < own);
      place += its_strength < strength || (its_strength == strength && is_before);
    }
    sorted_source[place] = source[own];
    sorted_slot[place] = slot[own];
    sorted_strengths[place] = strengths[own];
    sorted_luck[place] = luck[own];
    if (place == base + half - 1) floors[2 * null] = strengths[own], floors[2 * null + 1] = luck[own];
    return;
  }

  const int held = base + slot[own];
  if (duty == COPY_STRONGER) {
    copy_lines(matchings, base + slot[own + half], matchings, is_wanted ? held : -1, rows);
    if (!is_wanted) return;
    copied_source[line] = source[own] = source[own + half];
    strengths[own] = strengths[own + half];
    luck[own] = luck[own + half];
  } else if (duty == MOVE) {
    copy_lines(matchings, held, tried, is_wanted ? line : -1, rows);
    if (!is_wanted) return;
    const i64 offset = (i64)source[own] * rows;
    y += offset, first += offset, size += offset;
    int* matching = tried + (i64)line * rows;
    u32 state = seed;
    for (int swap = 0; swap < swaps[among]; swap++) {
      const int at = next_below(state, n[source[own]]), one = y[at];
      const int other = y[first[at] + next_below(state, size[at])], value = matching[one];
      matching[one] = matching[other];
      matching[other] = value;
    }
  } else {
    const double floor = floors[2 * null], floor_luck = floors[2 * null + 1];
    const double found = !is_wanted ? no_score() : is_signed ? fabs(scores[line]) : scores[line];
    const bool is_kept = found > floor || (found == floor && luck[own] > floor_luck);
    copy_lines(tried, line, matchings, is_kept ? held : -1, rows);
    if (!is_wanted) return;
    if (is_kept) strengths[own] = found, atomicAdd(counts + among, 1);
    const double lowest = strengths[own] > floor ? 0 : floor_luck;
    luck[own] = lowest + (1 - lowest) * (seed + 0.5) / 4294967296.0;
  }
}
