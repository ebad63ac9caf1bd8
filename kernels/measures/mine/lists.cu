// The matrix of 9 cells for shuffles and for pairs that make no tiles. A warp reads 32 pairs in turn
// and leaves each one's labels with a lane. Then the lanes score them all at once.
#include "measures/mine/nine.cuh"

extern "C" __global__ void NINE_BOUNDS KERNEL(JOB_PARAMETERS, MATRIX_PARAMETERS) {
  const Job job{JOB_ARGUMENTS};
  const NineTables tables(job, entropy, entropy_size);
  const int lane = Team::lane(), words = rows / 32 + 1;
  Arena arena(job);
  // The passes that split y come first.
  const Labels labels{arena.take_global<Planes>(5 * 32 * words) + lane};
  const Own runs{arena.take_global<u32>(2 * 32 * words) + lane};

  for (i64 first = 32 * Team::id(); first < job.pairs(); first += 32 * Team::teams()) {
    Arena rest = arena;  // Made anew, so that the sample holds no registers while the lanes score.
    Sample sample(job, rest);
    Cuts of_x{}, of_y{};
    int own_n = 0, made = 0, tied = 0;
#pragma unroll 1
    for (int owner = 0; owner < 32; owner++) {
      const bool scored = first + owner < job.pairs() && sample.read(job, first + owner, 0);
      const int n = scored ? sample.n : 0;
      if (!scored || sample.fresh) of_x.find(sample.x.starts, n), of_y.find(sample.y.starts, n);
      if (scored && lane == owner) {
        own_n = n, made = of_x.made | of_y.made << 16;
        tied = (sample.y.runs < n) | (sample.x.runs < n) << 1;
      }
#pragma unroll 1
      for (int word = 0; word < words; word++) {
        const int at = 32 * word + lane;
        const int x = at < n ? sample.y.partner[at] : 0, y = at < n ? sample.x.partner[at] : 0;
        const Planes planes[] = {of_x.planes(2, x), of_x.planes(3, x), of_x.planes(4, x),
                                 of_y.planes(3, y), of_y.planes(4, y)};
        if (lane != owner) continue;
#pragma unroll
        for (int pass = 0; pass < 5; pass++) labels[pass * words + word] = planes[pass];
      }
      for (int word = lane; word < words; word += 32) {
        const bool kept = scored && word <= n >> 5;
        runs.words[32 * word + owner - lane] = kept ? sample.y.starts[word] : 0;
        runs.words[32 * (words + word) + owner - lane] = kept ? sample.x.starts[word] : 0;
      }
    }
    __syncwarp();

    Gains splitting_y{}, gains{};
#pragma unroll 1
    for (int splits_x = 0; splits_x < 2; splits_x++) {
      splitting_y = gains;
      const Splitter<Own> splitter{
          tables.marks,   {&runs[splits_x * words]},      bool(tied >> splits_x & 1), own_n, words,
          budgets[own_n], tables.entropy + origins[own_n]};
      const auto of = [&](int bins) {
        const Labels own{&labels[(bins - 2 + 2 * splits_x) * words]};
        mark_changes(own, tables.marks, own_n, words);
        return own;
      };
      gains.n = own_n, gains.made = made >> 16 * splits_x;
      if (!splits_x) splitter.pass<2>(of(2), false, gains);
      splitter.pass<3>(of(3), !splits_x, gains);
      splitter.pass<4>(of(4), false, gains);
    }
    if (first + lane < job.pairs()) {
      write_statistics(job, first + lane, splitting_y, gains, budgets, bits, inverse_logs,
                       wants_mean, measures);
    }
    __syncwarp();
  }
}
