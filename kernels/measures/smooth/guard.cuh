// The score that the analytic tail reads, as gpudep.measures.smooth.definition lowers it.
#pragma once
#include "measures/smooth/products.cuh"

// The unit direction of z in which the score rises fastest. It replaces `squares`, and the products
// along it are returned. `slopes` has room for each block.
DEVICE float find_direction(const float* z, float* squares, float* slopes, const Shape& shape,
                            const Mixture& tables) {
  const float own_score = score_of(z, squares, shape, tables);
  const float score = Team::sum(Team::rank() == 0 ? own_score : 0);
  Team::sync();
  FOR_EACH(block, BLOCKS * BLOCKS) {
    const Block own(block / BLOCKS, block % BLOCKS, shape, tables);
    slopes[block] = expf(own.logarithm(squares, shape, tables) - score) * tables.factors[own.size()];
  }
  Team::sync();

  // Each z takes the slopes of the blocks that hold it.
  float length = 0, along = 0;
  FOR_EACH(entry, ENTRIES) {
    float slope = 0;
    for (int block = 0; block < BLOCKS * BLOCKS; block++) {
      const Block own(block / BLOCKS, block % BLOCKS, shape, tables);
      if (entry / TERMS < own.a && entry % TERMS < own.b) slope += slopes[block];
    }
    const float rise = squares[entry] = z[entry] * slope;
    length += rise * rise;
    along += rise * z[entry];
  }
  length = Team::sum(length);
  const float scale = length > 0 ? 1 / sqrtf(length) : 0;
  FOR_EACH(entry, ENTRIES) squares[entry] *= scale;
  Team::sync();
  return Team::sum(along) * scale;
}

// A row of x, turned by the direction into the terms of y.
struct Turned {
  float of[TERMS] = {};

  DEVICE Turned(const float* x, int x_terms, const float* direction) {
    for (int j = 0; j < x_terms; j++) {
#pragma unroll
      for (int l = 0; l < TERMS; l++) of[l] = fmaf(x[j], direction[j * TERMS + l], of[l]);
    }
  }

  // What its point contributes to the direction.
  DEVICE float times(const float* y) const {
    float sum = 0;
#pragma unroll
    for (int l = 0; l < TERMS; l++) sum = fmaf(of[l], y[l], sum);
    return sum;
  }
};

DEVICE float guard_factor(float variance) {
  const double excess = fmax(variance - 1.0, LEAST_EXCESS);
  return 2 * ((1 + excess) * log(1 + excess) - excess) / (excess * excess);
}

// n over the product of the kurtoses of two unit terms.
template <class X, class Y> DEVICE float coincidences(int n, X x_first, Y y_first) {
  float of_x = 0, of_y = 0;
  FOR_EACH(at, n) {
    const float x = x_first(at), y = y_first(at);
    of_x += x * x * x * x;
    of_y += y * y * y * y;
  }
  of_x = Team::sum(of_x);
  return 1 / (n * of_x * Team::sum(of_y));
}
