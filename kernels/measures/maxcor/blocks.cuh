// From the products of two bases to the maximal correlation, as gpudep.measures.maxcor.cpu_blocks
// finds it. Every member of a team takes the same branches, since each decides on shared sums.
#pragma once
#include "measures/smooth/products.cuh"

#define MAXCOR_PARAMETERS \
  int rank_like, float clear, float penalty, float sharpness, float negligible, float highest
#define MAXCOR_ARGUMENTS rank_like, clear, penalty, sharpness, negligible, highest

// The constants of gpudep.measures.maxcor.
struct Merits {
  int rank_like;
  float clear, penalty, sharpness, negligible, highest;

  DEVICE float of(float square, int terms, float freedom) const {
    return -freedom * log1pf(-fminf(square, highest)) - penalty * terms;
  }
};

constexpr int MOST_SQUARINGS = 20;
constexpr float ONE_DIRECTION = 1 - 1e-5f;

// The top eigenvalue of a block's square, as the limit of the 2^k-th root of a trace.
DEVICE float top_square(const float* z, int a, int b, float* room) {
  float *matrix = room, *other = room + ENTRIES;
  Team::sync();
  FOR_EACH(entry, b * b) {
    float sum = 0;
    for (int j = 0; j < a; j++) sum = fmaf(z[j * TERMS + entry / b], z[j * TERMS + entry % b], sum);
    matrix[entry] = sum;
  }
  float logarithm = 0, weight = 1;
  for (int squarings = 0; squarings < MOST_SQUARINGS; squarings++, weight /= 2) {
    Team::sync();
    float trace = 0;
    for (int row = 0; row < b; row++) trace += matrix[row * b + row];
    if (trace <= 0) return 0;
    logarithm += weight * logf(trace);
    if (squarings && trace > ONE_DIRECTION) break;
    const float scale = 1 / trace;
    FOR_EACH(entry, b * b) other[entry] = matrix[entry] * scale;
    Team::sync();
    FOR_EACH(entry, b * b) {
      const int row = entry / b, column = entry % b;
      float sum = 0;
      for (int k = 0; k < b; k++) sum = fmaf(other[row * b + k], other[k * b + column], sum);
      matrix[entry] = sum;
    }
  }
  return fminf(expf(logarithm), 1);
}

// z has room for four matrices, of which it holds the first.
DEVICE float best_correlation(float* z, const Shape& shape, const Mixture& tables, const Merits& merits) {
  if (!shape.x_terms || !shape.y_terms) return 0;
  float *sums = z + ENTRIES, *room = z + 2 * ENTRIES;
  score_of(z, sums, shape, tables);  // For the sums that it leaves.
  const float freedom = shape.freedom, whole = top_square(z, shape.x_terms, shape.y_terms, room);

  float best = -1e30f, weights = 0, total = 0;
  for (int block = 0; block < BLOCKS * BLOCKS; block++) {
    const Block own(block / BLOCKS, block % BLOCKS, shape, tables);
    const int a = own.a, b = own.b;
    if (!a || !b) continue;
    // A block's top value is at most its sum of squares, and at most the whole matrix's.
    float square = fminf(sums[(a - 1) * TERMS + b - 1], whole);
    if (merits.of(square, a + b, freedom) <= best - merits.negligible) continue;
    if (a > 1 && b > 1) square = top_square(z, a, b, room);

    const float merit = merits.of(square, a + b, freedom);
    const float shrink = expf(merits.sharpness * fminf(best - merit, 0));
    best = fmaxf(best, merit);
    const float weight = expf(merits.sharpness * (merit - best));

    // It is 1 - (1 - square) freedom / left, in the form that keeps its digits near 0.
    const float used = fminf(a + b - 2 + expf(-freedom * square / merits.clear), freedom - 1);
    float r = sqrtf(fmaxf((square * freedom - used) / (freedom - used), 0));
    if (a * b == 1 && min(shape.x_terms, shape.y_terms) >= merits.rank_like) r = 2 * sinpif(r / 6);
    weights = weights * shrink + weight;
    total = total * shrink + weight * r;
  }
  return total / weights;
}
