// The maximal correlation of the bases of the smooth test.
#include "measures/maxcor/blocks.cuh"
#include "measures/smooth/basis.cuh"

// Turns the first cosine of one side into the rank.
DEVICE void reflect(float* z, const float* w, int terms, int along, int across) {
  FOR_EACH(line, TERMS) {
    float share = 0;
    for (int j = 0; j < terms; j++) share += w[j] * z[line * across + j * along];
    for (int j = 0; j < terms; j++) z[line * across + j * along] -= share * w[j];
  }
  Team::sync();
}

extern "C" __global__ void __launch_bounds__(128, 3)
KERNEL(JOB_PARAMETERS, MIXTURE_PARAMETERS, MAXCOR_PARAMETERS, const float *reflections, int terms) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  float* z = arena.take<float>(4 * ENTRIES);
  Bases own(job, arena);

  FOR_EACH_PAIR_IN_A_STRETCH(pair, job) {
    if (!own.sample.read(job, pair, 1)) continue;
    own.multiply_into(z, job, terms, false);
    reflect(z, reflections + own.x.terms * TERMS, own.x.terms, TERMS, 1);
    reflect(z, reflections + own.y.terms * TERMS, own.y.terms, 1, TERMS);

    const float freedom = own.sample.n - 1;
    const int most = (int)sqrtf(freedom);
    const Shape shape{min(own.x.terms, most), min(own.y.terms, most), freedom};
    const float r = best_correlation(z, shape, {MIXTURE_ARGUMENTS}, {MAXCOR_ARGUMENTS});
    if (Team::rank() == 0) out[pair] = r;
  }
}
