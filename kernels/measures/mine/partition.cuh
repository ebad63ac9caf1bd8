// What the MINE kernels share: sets of positions, equipartitions, clumps and a matrix's entries.
#pragma once
#include "backends/sample.cuh"

enum Statistic { LARGEST, MEAN, SUM, ASYMMETRY, EDGE, CELLS, CELLS_GENERAL, POWER_MEAN };

// A set of positions whose words lie STEP apart.
template <int STEP, class Word = u32> struct Bits {
  Word* words;
  DEVICE Word& operator[](int word) const { return words[word * STEP]; }

  // The last member at or before `at`, and the first one after it. There must be one.
  DEVICE int previous(int at) const {
    int word = at >> 5;
    u32 bits = (*this)[word] & ALL_LANES >> (31 - (at & 31));
    while (!bits) bits = (*this)[--word];
    return 32 * word + 31 - __clz(bits);
  }
  DEVICE int next(int at) const {
    int word = ++at >> 5;
    u32 bits = (*this)[word] & ALL_LANES << (at & 31);
    while (!bits) bits = (*this)[++word];
    return 32 * word + __ffs(bits) - 1;
  }
};

// Only the positions below n, and n itself.
DEVICE u32 closed_at(int n, int word, u32 bits) {
  const u32 end = word == n >> 5 ? 1u << (n & 31) : 0;
  return word < n >> 5 ? bits : end ? (bits & (end - 1)) | end : 0;
}

DEVICE constexpr u32 reciprocal_of(int divisor) { return ALL_LANES / divisor + 1; }

// Whether a bin that opens at `start`, with `left` bins to go, ends at the mark below its target.
template <class Int> DEVICE bool prefers_below(int start, int below, int above, int n, Int left) {
  return below > start && (below + above - 2 * start) * left >= 2 * (n - start);
}

// The end of such a bin, for start < n. A reciprocal of 0 gives the next mark. One window of 32
// marks nearly always holds both neighbours of the target, so lanes seldom part. The set needs a
// readable word before it and after it.
template <int STEP>
DEVICE int next_end(Bits<STEP> marks, int start, int n, int left, u32 reciprocal) {
  const int target = start + __umulhi(n - start, reciprocal), from = target - 15;
  const u32 window = __funnelshift_r(marks[from >> 5], marks[(from >> 5) + 1], from);
  int below = target - __clz(window << 16), above = target + __ffs(window >> 16);
  if (!(window << 16) || !(window >> 16)) below = marks.previous(target), above = marks.next(target);
  return prefers_below(start, below, above, n, left) ? below : above;
}

// The first start above each inner bit, found by letting an addition ripple up to it.
DEVICE u32 ripple(u32 inner, u32 starts, u32& carry) {
  const u64 sum = (u64)~starts + inner + carry;
  carry = sum >> 32;
  return (u32)sum & starts;
}

// Turn the places where the label changes into those where clumps start, and count the clumps.
// A run of equal values with a change inside is a clump of its own.
template <class Marks, class Starts>
DEVICE int mark_clumps(Marks marks, Starts starts, int words, bool tied) {
  int found = -1;
  if (!tied) {
#pragma unroll 4
    for (int word = 0; word < words; word++) found += __popc(marks[word]);
    return found;
  }
  u32 carry = 0;
#pragma unroll 4
  for (int word = 0; word < words; word++)
    marks[word] |= ripple(marks[word] & ~starts[word], starts[word], carry);
  carry = 0;
#pragma unroll 4
  for (int word = words - 1; word >= 0; word--) {
    const u32 own = marks[word], start = starts[word];
    const u32 before = ripple(__brev(own & ~start), __brev(start), carry);
    found += __popc(marks[word] = (own & start) | __brev(before));
  }
  return found;
}

// From n I in fixed point, whose unit is `unit`.
DEVICE double entry_of(double gain, double unit, double inverse_log) {
  const double value = gain * unit * inverse_log;
  return value > 1 - 1e-7 ? 1 : value;  // A perfect grid, whichever way the rounding fell.
}

DEVICE double unit_of(int n, int bits) { return 1.0 / (double)((i64)n << bits); }

// For the kernels that keep all of a ln a in shared memory, with a table for each scale.
#define MATRIX_PARAMETERS                                                                  \
  const int *budgets, const signed char *bits, const int *origins, const int *entropy,     \
      int entropy_size, const double *inverse_logs, const int *wants_mean, int measures
