// The products of two bases, whose rows of 16 terms lie in global memory.
#pragma once
#include "measures/smooth/mixture.cuh"

constexpr int ENTRIES = TERMS * TERMS;
// A member holds so many terms of x against so many of y. A block must have 128 threads.
constexpr int X_EACH = WARP_TEAMS ? 4 : 2, Y_EACH = WARP_TEAMS ? 2 : 1;

// Neighbouring terms, which one instruction loads.
template <int COUNT> struct alignas(4 * COUNT) Terms {
  float of[COUNT];
};

// Room for rows that begin on a multiple of their own size. It takes one row more.
template <class T> DEVICE T* take_rows(Arena& arena, i64 rows, int width) {
  T* start = arena.take_global<T>((rows + 1) * width);
  return start + -(u64)start % (width * sizeof(T)) / sizeof(T);
}

// z[16 j + l] becomes the sum of x[x_row(at) + j] times y's term l over `count` points, in the
// order of waves.cu. y_terms(at, l) gives a member's terms from l on.
template <class XRow, class YTerms>
DEVICE void multiply(int count, const float* x, XRow x_row, YTerms y_terms, float* z) {
  const int j = Team::rank() / (TERMS / Y_EACH) * X_EACH, l = Team::rank() % (TERMS / Y_EACH) * Y_EACH;
  const float* x_terms = x + j;
  float sums[X_EACH][Y_EACH] = {};
  for (int first = 0; first < count; first += ROWS_PER_SUM) {
    const int stop = min(first + ROWS_PER_SUM, count);
    float parts[X_EACH][Y_EACH] = {};
#pragma unroll 4
    for (int at = first; at < stop; at++) {
      const Terms<X_EACH> left = *(const Terms<X_EACH>*)(x_terms + x_row(at));
      const Terms<Y_EACH> right = y_terms(at, l);
#pragma unroll
      for (int own = 0; own < X_EACH * Y_EACH; own++) {
        float& part = parts[own / Y_EACH][own % Y_EACH];
        part = fmaf(left.of[own / Y_EACH], right.of[own % Y_EACH], part);
      }
    }
#pragma unroll
    for (int own = 0; own < X_EACH * Y_EACH; own++)
      sums[own / Y_EACH][own % Y_EACH] += parts[own / Y_EACH][own % Y_EACH];
  }
  Team::sync();  // Nobody is still reading z.
#pragma unroll
  for (int own = 0; own < X_EACH * Y_EACH; own++)
    z[(j + own / Y_EACH) * TERMS + l + own % Y_EACH] = sums[own / Y_EACH][own % Y_EACH];
  Team::sync();
}

// The score of products of unit terms, for the team's first member. `squares` is left with the sum
// of the squares up to each entry.
DEVICE float score_of(const float* z, float* squares, const Shape& shape, const Mixture& tables) {
  Team::sync();
  FOR_EACH(entry, ENTRIES) squares[entry] = z[entry] * z[entry];
  Team::sync();
  if (Team::rank() >= 32) return 0;
  accumulate<TERMS>(Team::rank() < TERMS ? squares : nullptr);
  return mixture(Team::rank() < 4 ? squares : nullptr, shape, tables);
}
