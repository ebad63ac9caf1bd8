// What the kernels of the smooth test share. They take every sum in the same order, so a pair's
// score does not depend on which of them makes it.
#pragma once
#include "backends/sample.cuh"

// As in gpudep.measures.smooth.
constexpr int TERMS = 16, BLOCKS = 8, FEWEST_ROWS = 5;
constexpr double LEAST_EXCESS = 1e-4;
// A longer sum in float32 would lose digits.
constexpr int ROWS_PER_SUM = 512;

#define MIXTURE_PARAMETERS \
  const int *sizes, const float *weights, const float *factors, const float *addends
#define MIXTURE_ARGUMENTS sizes, weights, factors, addends

struct Mixture {
  const int* sizes;
  const float *weights, *factors, *addends;
};

// Of a pair's products.
struct Shape {
  int x_terms, y_terms;
  float freedom;
};

// The first a terms of x against the first b of y. One that the pair lacks has no weight.
struct Block {
  int of_x, of_y, a, b;

  DEVICE Block(int row, int column, const Shape& shape, const Mixture& tables)
      : of_x(shape.x_terms * BLOCKS + row), of_y(shape.y_terms * BLOCKS + column),
        a(tables.sizes[of_x]), b(tables.sizes[of_y]) {}

  DEVICE int size() const { return a * (TERMS + 1) + b; }

  // Of its part of the Bayes factor, from the sums of the squares up to each entry.
  DEVICE float logarithm(const float* sums, const Shape& shape, const Mixture& tables) const {
    const float q = a && b ? sums[(a - 1) * TERMS + b - 1] : 0;
    const float evidence = q * shape.freedom * tables.factors[size()] + tables.addends[size()];
    return evidence + tables.weights[of_x] + tables.weights[of_y];
  }
};

// So many neighbouring lanes turn a pair's squared products into their sums up to each entry.
// The whole warp must call this and the next, and lanes without a pair give no squares.
template <int LANES> DEVICE void accumulate(float* squares) {
#pragma unroll
  for (int axis = 0; axis < 2; axis++) {
    for (int line = threadIdx.x % LANES; line < TERMS && squares; line += LANES) {
      float* at = squares + (axis ? line : line * TERMS);
      float sum = 0;
#pragma unroll
      for (int step = 0; step < TERMS; step++, at += axis ? TERMS : 1) *at = sum += *at;
    }
    __syncwarp();
  }
}

// Four neighbouring lanes turn those sums into the score.
DEVICE float mixture(const float* squares, const Shape& shape, const Mixture& tables) {
  const int member = threadIdx.x & 3;
  if (!shape.x_terms || !shape.y_terms) squares = nullptr;
  float logs[BLOCKS * BLOCKS / 4] = {}, top = -1e30f, total = 0;
#pragma unroll
  for (int own = 0; own < BLOCKS * BLOCKS / 4; own++) {
    if (!squares) break;
    logs[own] = Block(own / 2, own % 2 * 4 + member, shape, tables).logarithm(squares, shape, tables);
    top = fmaxf(top, logs[own]);
  }
  for (int d = 1; d < 4; d <<= 1) top = fmaxf(top, __shfl_xor_sync(ALL_LANES, top, d));
#pragma unroll
  for (int own = 0; own < BLOCKS * BLOCKS / 4; own++) total += expf(logs[own] - top);
  for (int d = 1; d < 4; d <<= 1) total += __shfl_xor_sync(ALL_LANES, total, d);
  return squares ? top + logf(total) : 0;
}

// Whether a line rests on enough rows, from the sums of its squares and of its fourth powers.
template <class Real> DEVICE bool is_broad(Real square, Real fourth) {
  return square * square >= Real(FEWEST_ROWS - 1e-6) * fourth;
}

// float32 keeps a line only if so much of its square is left once the earlier lines are taken out,
// and if its breadth is not within this share of the limit. Otherwise float64 does the work again.
constexpr float LEAST_SURE_SHARE = 3e-3f, UNSURE_BREADTH = 1e-3f;

DEVICE bool is_nearly_broad(float square, float fourth) {
  return fabsf(square * square - FEWEST_ROWS * fourth) < UNSURE_BREADTH * square * square;
}
