// fastMI by gridding and FFT, in float32. Points are spread in fixed point, so that the order of
// the atomics cannot change a result.
//
// The FFT runs on strips of columns in shared memory. The two small grids usually live there too,
// and the largest passes through it strip by strip.
#include "backends/sample.cuh"

constexpr int TAPS = 8, DEGREE = 11, EXTENT = 47, LARGEST_GRID = 256, STRIP_BITS = 9;
constexpr int STRIP = 1 << STRIP_BITS;
constexpr int SMALLEST_GRID_UP_TO = 500000;
constexpr double PI = 3.141592653589793, CELL = 0.25 / PI;

struct Complex {
  float re, im;
};

DEVICE double gain_of(double power, int n) {
  const double threshold = 4.0 * (n - 1) / ((double)n * n);
  return power >= threshold ? n / (2.0 * (n - 1)) * (1 + sqrt(1 - threshold / power)) : 0;
}

// The mean log density of the normal scores. It depends on n alone. The two tables are scratch.
DEVICE double marginal_of(int n, double* scores, double* density) {
  double gains = gain_of(1, n), total = 0;
  FOR_EACH(at, n) {
    scores[at] = normcdfinv((at + 1.0) / (n + 1));
    density[at] = gains;
  }
  for (int k = 1; k <= EXTENT; k++) {
    double transform = 0;
    FOR_EACH(at, n) transform += cospi(k * scores[at] / (2 * PI));
    transform = Team::sum(transform) / n;
    const double gain = gain_of(transform * transform, n);
    if (gain == 0) break;
    gains += 2 * gain;
    FOR_EACH(at, n) density[at] += 2 * gain * transform * cospi(k * scores[at] / (2 * PI));
  }
  FOR_EACH(at, n) total += log(CELL * fmax(density[at], gains / n));
  return Team::sum(total) / n;
}

// It takes float64, so the first team that needs one leaves its bits in `known` for all others.
DEVICE double shared_marginal(int n, u64* known, double* scores, double* density) {
  const u64 bits = Team::sum(Team::rank() ? 0 : atomicAdd(known + n, 0ull));
  if (bits) return __longlong_as_double(bits);
  const double found = marginal_of(n, scores, density);
  if (Team::rank() == 0) atomicMax(known + n, (u64)__double_as_longlong(found));
  return found;
}

// The normal scores as shares of the grid, in units of 2^-32.
DEVICE void fill_shares(int n, u32* shares) {
  FOR_EACH(at, n) {
    const float tail = normcdfinvf((float)min(at + 1, n - at) / (n + 1));
    const int step = (int)(tail * (float)(0x1p32 / (4 * PI)));
    shares[at] = (1u << 31) + (2 * at < n ? step : -step);
  }
  Team::sync();
}

// Ranks with their ties broken by a hash of each point's place among the complete rows.
struct TieBreaker {
  Rank *level, *edges, *place, *members;
  int *starts, *filled;

  DEVICE TieBreaker(const Job& job, Arena& arena)
      : level(arena.take_global<Rank>(job.rows)), edges(arena.take_global<Rank>(job.rows + 1)),
        place(arena.take_global<Rank>(job.rows)), members(arena.take_global<Rank>(job.rows)),
        starts(arena.take_global<int>(job.rows + 1)), filled(arena.take_global<int>(job.rows)) {}

  DEVICE void sum_before(int size) const {
    int total = 0;
    Team::sync();
    FOR_EACH_TOGETHER(at, size) {
      const int before = Team::scan(at < size ? starts[at] : 0, total);
      if (at < size) starts[at] = before;
    }
    Team::sync();
  }

  // place[at] for x's positions. In a draw, x keeps its rows.
  DEVICE void find_places(const Job& job, const Sample& sample) const {
    FOR_EACH(row, job.rows) starts[row] = 0;
    Team::sync();
    FOR_EACH(at, sample.n) starts[sample.x.row(job, at)] = 1;
    sum_before(job.rows);
    FOR_EACH(at, sample.n) place[at] = starts[sample.x.row(job, at)];
    Team::sync();
  }

  // Hashes are uniform, so buckets sort each run in O(n). `to_x` is null for x itself.
  DEVICE u64 rank(const Side& side, const Rank* to_x, int n, u64 other_salt, Rank* ranks) const {
    const auto row = [&](int at) { return (u64)place[to_x ? to_x[at] : at]; };
    side.number_runs(n, level, edges);
    u64 sum = 0;
    FOR_EACH(at, n) {
      sum += mix64((row(at) << 32) + edges[level[at]]);
      starts[at] = filled[at] = 0;
    }
    sum = Team::sum(sum);
    const u64 salt = to_x && sum == other_salt ? sum + n : sum;
    Team::sync();
    FOR_EACH(at, n) {
      const int first = edges[level[at]];
      ranks[at] = first + __umulhi(mix64(salt + row(at)) >> 32, edges[level[at] + 1] - first);
      atomicAdd(&starts[ranks[at]], 1);
    }
    sum_before(n);
    FOR_EACH(at, n) members[starts[ranks[at]] + atomicAdd(&filled[ranks[at]], 1)] = at;
    Team::sync();
    FOR_EACH(at, n) {
      const int begin = starts[ranks[at]], size = filled[ranks[at]];
      int smaller = 0;
      for (int k = 0; k < size && size > 1; k++)
        smaller += mix64(salt + row(members[begin + k])) < mix64(salt + row(at));
      ranks[at] = begin + smaller;
    }
    Team::sync();
    return sum;
  }
};

struct alignas(16) Taps {
  float of[TAPS];
};

// A point's first cell along each axis, and the weights of its taps.
struct Spread {
  int first[2];
  Taps weights[2];

  DEVICE Spread(u32 u, u32 v, int grid, const float* taps) {
    const u32 shares[] = {u, v};
    float offsets[2];
#pragma unroll
    for (int axis = 0; axis < 2; axis++) {
      first[axis] = (int)__umulhi(shares[axis], grid) - TAPS / 2 + 1;
      offsets[axis] = (float)(shares[axis] * grid) * 0x1p-31f - 1;
      weights[axis] = *(const Taps*)taps;
    }
#pragma unroll 1
    for (int power = 1; power <= DEGREE; power++) {
      const Taps terms = ((const Taps*)taps)[power];
#pragma unroll
      for (int at = 0; at < 2 * TAPS; at++) {
        float& weight = weights[at / TAPS].of[at % TAPS];
        weight = fmaf(weight, offsets[at / TAPS], terms.of[at % TAPS]);
      }
    }
  }

  // Calls visit(cell, weight along u, weight along v) for each tap, in a square from `low` on.
  template <class Visit> DEVICE void each(int low, int side, Visit visit) {
    int cell = (first[0] - low) * side + first[1] - low;
#pragma unroll 1  // Unrolled, the 64 addresses take all the registers.
    for (int row = 0; row < TAPS; row++, cell += side) {
#pragma unroll
      for (int tap = 0; tap < TAPS; tap++) visit(cell + tap, weights[0].of[0], weights[1].of[tap]);
#pragma unroll
      for (int tap = 1; tap < TAPS; tap++) weights[0].of[tap - 1] = weights[0].of[tap];
    }
  }
};

// Transform `lines` sequences of `grid` values. read(line, i) supplies them, and write(line, i,
// value) takes the results. Radix 2, as many lines at a time as fill the strip.
template <class Read, class Write>
DEVICE void fft(int grid, int lines, float sign, const float* twiddles, Complex* strip, Read read,
                Write write) {
  const int bits = 31 - __clz(grid), shift = STRIP_BITS - bits, at_once = 1 << shift;
  for (int first = 0; first < lines; first += at_once) {
    FOR_EACH(at, STRIP) {
      const int line = first + (at & (at_once - 1));
      strip[at] = line < lines ? read(line, at >> shift) : Complex{0, 0};
    }
    for (int half = grid / 2, turns = LARGEST_GRID >> bits; half; half >>= 1, turns <<= 1) {
      Team::sync();
      FOR_EACH(at, STRIP / 2) {
        const int butterfly = at >> shift, offset = butterfly & (half - 1);
        const int top = (2 * butterfly - offset) * at_once + (at & (at_once - 1));
        const int turn = offset * turns;
        const float cosine = twiddles[turn], sine = sign * twiddles[LARGEST_GRID / 2 + turn];
        const Complex a = strip[top], b = strip[top + half * at_once], d{a.re - b.re, a.im - b.im};
        strip[top] = {a.re + b.re, a.im + b.im};
        strip[top + half * at_once] = {d.re * cosine - d.im * sine, d.im * cosine + d.re * sine};
      }
    }
    Team::sync();
    FOR_EACH(at, STRIP) {
      const int line = first + (at & (at_once - 1));
      if (line < lines) write(line, (int)(__brev(at >> shift) >> (32 - bits)), strip[at]);
    }
    Team::sync();
  }
}

// Scale the region that is connected to the origin by its gain, and zero the rest. Returns the
// summed gain, or 0 where the region meets the border of a window that can grow.
// Each row of the spectrum (k >= 0) is three words of bits, and the region grows a step a round.
DEVICE float filter(Complex* spectrum, int extent, int n, u32* bits) {
  const int width = 2 * extent + 1, words = 3 * (extent + 1);
  const float threshold = 4.0 * (n - 1) / ((double)n * n);
  const auto power = [&](int at) {
    return spectrum[at].re * spectrum[at].re + spectrum[at].im * spectrum[at].im;
  };
  u32 *passes = bits, *region = bits + words, *grown = bits + 2 * words;
  FOR_EACH_TOGETHER(at, 32 * words) {
    const int k = at / 96, m = at % 96;
    store_bit(passes, at, 32 * words - 1,
              k <= extent && m < width && power(k * width + m) >= threshold);
  }
  FOR_EACH(word, words) region[word] = word == extent >> 5 ? 1u << (extent & 31) : 0;
  for (int growing = 1; growing;) {
    Team::sync();
    growing = 0;
    FOR_EACH(word, words) {
      u32 near = region[word] | region[word] << 1 | region[word] >> 1;
      if (word % 3 > 0) near |= region[word - 1] >> 31;
      if (word % 3 < 2) near |= region[word + 1] << 31;
      if (word >= 3) near |= region[word - 3];
      if (word + 3 < words) near |= region[word + 3];
      // In the first row, (0, l) and (0, -l) are one frequency.
      for (int m = 32 * word; m < min(32 * word + 32, width); m++)
        near |= (u32)has_bit(region, width - 1 - m) << (m & 31);
      grown[word] = region[word] | (near & passes[word]);
      growing |= grown[word] != region[word];
    }
    growing = Team::largest(growing);
    u32* last = region;
    region = grown;
    grown = last;
  }
  Team::sync();
  float total = 0;
  int at_border = 0;
  FOR_EACH(at, (extent + 1) * width) {
    const int k = at / width, m = at % width;
    float gain = 0;
    if (has_bit(region, 96 * k + m)) {
      gain = (k ? 1.0f : 0.5f) * n / (n - 1) * (1 + sqrtf(1 - threshold / power(at)));
      at_border |= k == extent || m == 0 || m == width - 1;
    }
    spectrum[at] = {spectrum[at].re * gain, spectrum[at].im * gain};
    total += gain;
  }
  Team::sync();
  return Team::largest(at_border) && extent < EXTENT ? 0 : Team::sum(total);
}

extern "C" __global__ void __launch_bounds__(256, 1)
KERNEL(JOB_PARAMETERS, const float *taps, const float *unblurs, const float *twiddles,
       u64 *marginals) {
  const Job job{JOB_ARGUMENTS};
  Arena arena(job);
  Complex* strip = arena.take<Complex>(STRIP);
  u32* bits = arena.take<u32>(9 * (EXTENT + 1));
  Sample sample(job, arena);
  double *scores = arena.take_global<double>(rows), *density = arena.take_global<double>(rows);
  u32* shares = arena.take_global<u32>(rows);
  Rank *x_rank = arena.take_global<Rank>(rows), *y_rank = arena.take_global<Rank>(rows);
  const TieBreaker ties(job, arena);
  double marginal = 0;
  int prepared = 0;

  FOR_EACH_PAIR(pair, job) {
    if (!sample.read(job, pair, 1)) continue;
    const int n = sample.n;
    if (min(sample.x.runs, sample.y.runs) < 2) {
      if (Team::rank() == 0) out[pair] = 0;
      continue;
    }
    if (n != prepared) {
      marginal = shared_marginal(prepared = n, marginals, scores, density);
      fill_shares(n, shares);
    }
    // From here on, y.partner holds the distinct rank of y for each distinct rank of x.
    Rank* matched = sample.y.partner;
    if (!sample.given && sample.x.runs + sample.y.runs < 2 * n) {
      ties.find_places(job, sample);
      ties.rank(sample.y, sample.y.partner, n, ties.rank(sample.x, nullptr, n, 0, x_rank), y_rank);
      FOR_EACH(at, n) matched[x_rank[at]] = y_rank[sample.x.partner[at]];
    } else {
      matched = sample.x.partner;
    }

    for (int window = n > SMALLEST_GRID_UP_TO; window < 3; window++) {
      const int extent = window == 2 ? EXTENT : (8 << window) - 1, width = 2 * extent + 1;
      const int grid = window == 2 ? LARGEST_GRID : 32 << window;
      const float* unblur = unblurs + window * (EXTENT + 1);
      // The points cover only the middle of the grid, so only that square is kept.
      const int low = (int)__umulhi(shares[0], grid) - TAPS / 2 + 1;
      const int side = (int)__umulhi(shares[n - 1], grid) + TAPS / 2 + 1 - low;
      Arena rest = arena;
      Score* masses = rest.take<Score>(side * side);
      Complex* halfway = rest.take<Complex>((extent + 1) * side);
      Complex* spectrum = rest.take<Complex>((extent + 1) * width);
      const float unit = (float)(1ll << (sizeof(Score) == 4 ? 30 : 56)) / n;

      Team::sync();
      FOR_EACH(at, side * side) masses[at] = 0;
      Team::sync();
      FOR_EACH(at, n) {
        Spread(shares[at], shares[matched[at]], grid, taps)
            .each(low, side, [&](int cell, float u, float v) {
              atomic_add(masses + cell, (Score)rintf(u * unit * v));
            });
      }
      Team::sync();
      const auto covered = [&](int i) { return i >= low && i < low + side; };
      const auto frequency = [&](int i) { return i > grid / 2 ? i - grid : i; };
      fft(
          grid, side, 1, twiddles, strip,
          [&](int v, int u) {
            return Complex{covered(u) ? masses[(u - low) * side + v] / (unit * n) : 0, 0};
          },
          [&](int v, int k, Complex value) {
            if (k <= extent) halfway[k * side + v] = value;
          });
      fft(grid, extent + 1, 1, twiddles, strip,
          [&](int k, int v) { return covered(v) ? halfway[k * side + v - low] : Complex{0, 0}; },
          [&](int k, int i, Complex value) {
            const int l = frequency(i);
            if (abs(l) > extent) return;
            const float scale = unblur[k] * unblur[abs(l)];
            spectrum[k * width + extent + l] = {value.re * scale, value.im * scale};
          });

      const float gains = filter(spectrum, extent, n, bits);
      if (gains == 0) continue;

      float* field = (float*)masses;
      fft(
          grid, extent + 1, -1, twiddles, strip,
          [&](int k, int i) {
            const int l = frequency(i);
            if (abs(l) > extent) return Complex{0, 0};
            const float scale = unblur[k] * unblur[abs(l)];
            const Complex value = spectrum[k * width + extent + l];
            return Complex{value.re * scale, value.im * scale};
          },
          [&](int k, int v, Complex value) {
            if (covered(v)) halfway[k * side + v - low] = value;
          });
      fft(
          grid, side, -1, twiddles, strip,
          [&](int v, int k) { return k <= extent ? halfway[k * side + v] : Complex{0, 0}; },
          [&](int v, int u, Complex value) {
            if (covered(u)) field[(u - low) * side + v] = value.re;
          });
      i64 logarithms = 0;
      FOR_EACH(at, n) {
        float sum = 0;
        Spread(shares[at], shares[matched[at]], grid, taps)
            .each(low, side, [&](int cell, float u, float v) { sum = fmaf(u * v, field[cell], sum); });
        logarithms += (i64)(logf(fmaxf(sum, gains / n)) * 0x1p30f);
      }
      const double joint = Team::sum(logarithms) * 0x1p-30 / n + 2 * log(CELL);
      if (Team::rank() == 0) out[pair] = joint - 2 * marginal;
      break;
    }
  }
}
