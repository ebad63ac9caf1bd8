// The smooth test: a basis for each side, their product, and a mixture over its blocks.
// FORM is 1 for the four parts of its guard.
#include "measures/smooth/basis.cuh"
#include "measures/smooth/guard.cuh"

enum Duty { ALL_PAIRS, PAIRS_WITH_GAPS, BASES };  // The last is for waves.cu, and takes each x.
constexpr int PARTS = FORM ? 4 : 1;

DEVICE void guard(const Bases& pair, const float* z, float* squares, Shape shape,
                  const Mixture& tables, double* out, i64 stride) {
  const int n = pair.sample.n;
  float score = 0, met = 0;
  if (shape.x_terms && shape.y_terms) {
    const float mean = find_direction(z, squares, squares + ENTRIES, shape, tables);
    float square = 0;
    FOR_EACH(at, n) {
      const float own = Turned(pair.x_row(at), shape.x_terms, squares).times(pair.y_row(at));
      square += own * own;
    }
    shape.freedom *= guard_factor(n * Team::sum(square) - 2 * mean * mean);
    score = score_of(z, squares, shape, tables);
    met = coincidences(
        n, [&](int at) { return *pair.x_row(at); }, [&](int at) { return *pair.y_row(at); });
  } else {
    shape = {};
  }
  if (Team::rank()) return;
  out[0] = score;
  out[stride] = shape.x_terms;
  out[2 * stride] = shape.y_terms;
  out[3 * stride] = met;
}

extern "C" __global__ void __launch_bounds__(128, FORM ? 2 : 3)
KERNEL(JOB_PARAMETERS, MIXTURE_PARAMETERS, int terms, int duty, float *bases, int *term_counts) {
  const Job job{JOB_ARGUMENTS};
  const Mixture tables{MIXTURE_ARGUMENTS};
  Arena arena(job);
  float* z = arena.take<float>(2 * ENTRIES + BLOCKS * BLOCKS);
  Bases own(job, arena);

  FOR_EACH_PAIR_IN_A_STRETCH(pair, job) {
    const Pair named = job.locate(pair, own.sample.segment);
    const bool complete = named.draw == OBSERVED && min(count[named.x], count[named.y]) == rows;
    if ((complete && duty == PAIRS_WITH_GAPS) || !own.sample.read(job, pair, PARTS)) continue;
    own.multiply_into(z, job, terms, complete);
    const Shape shape{own.x.terms, own.y.terms, own.sample.n - 1.0f};

    if (FORM) {
      guard(own, z, z + ENTRIES, shape, tables, out + pair, job.pairs());
    } else if (duty == BASES) {
      FOR_EACH(at, rows * TERMS)
        bases[(i64)named.x * rows * TERMS + at] = complete ? own.x_row(at / TERMS)[at % TERMS] : 0;
      if (Team::rank() == 0) term_counts[named.x] = shape.x_terms;
    } else {
      const float score = score_of(z, z + ENTRIES, shape, tables);
      if (Team::rank() == 0) out[pair] = score;
    }
  }
}
