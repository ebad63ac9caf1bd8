// The basis of the smooth test on one side of a sample, and the points of a pair in two of them.
#pragma once
#include "measures/smooth/products.cuh"

// The cosine and the sine of each multiple of an angle in turn, by rotation.
template <class Real> struct Wave {
  Real step_cosine, step_sine, cosine = 1, sine = 0;

  DEVICE explicit Wave(Real half_turns) {
    if constexpr (sizeof(Real) == sizeof(float)) sincospif(half_turns, &step_sine, &step_cosine);
    else sincospi(half_turns, &step_sine, &step_cosine);
  }

  DEVICE void advance() {
    const Real next = cosine * step_cosine - sine * step_sine;
    sine = sine * step_cosine + cosine * step_sine;
    cosine = next;
  }
};

// It has a row of terms for each level, and is kept while no pair needs another.
struct Basis {
  Rank* level;
  float* rows;
  int terms = 0;

  DEVICE Basis(const Job& job, Arena& arena)
      : level(arena.take<Rank>(job.rows + 1)), rows(take_rows<float>(arena, job.rows, TERMS)) {}

  DEVICE void make(const Side& side, int n, int wanted, Rank* edges, double* work) {
    // Untied sides of one length are alike, and so is a variable that has lost no row.
    const i64 kind = side.runs == n ? -n - 1 : side.whole ? side.offset : NO_KIND;
    if (kind == held && kind != NO_KIND) return;
    held = kind;

    if (side.runs == n && n > TERMS) {
      terms = most_terms(wanted, n, 1, n);
      make_untied(n);
    } else {
      side.number_runs(n, level, edges);
      int longest = 0;
      FOR_EACH(at, side.runs) longest = max(longest, edges[at + 1] - edges[at]);
      const int most = most_terms(wanted, n, Team::largest(longest), side.runs);
      if (!make_tied(edges, side.runs, n, wanted, most, (float*)work)) {
        Team::sync();
        make_tied(edges, side.runs, n, wanted, most, work);
      }
    }
    Team::sync();
  }

 private:
  static constexpr i64 NO_KIND = -(1ll << 40);
  // Of a term's mean square: less is rounding, and float32 is sure only well above that.
  static constexpr float LEAST_SQUARE = 1e-8f, LEAST_SURE_SQUARE = 1e-4f;
  i64 held = NO_KIND;

  static DEVICE int most_terms(int wanted, int n, int longest, int levels) {
    const i64 rest = n - longest, square = (i64)n * n;
    return min((int)((wanted * rest * rest + square - 1) / square), levels - 1);
  }

  template <class Term> DEVICE void store_row(int at, Term term) {
#pragma unroll
    for (int first = 0; first < TERMS; first += 4) {
      Terms<4> four;
#pragma unroll
      for (int own = 0; own < 4; own++) four.of[own] = first + own < terms ? term(first + own) : 0;
      *(Terms<4>*)(rows + (i64)at * TERMS + first) = four;
    }
  }

  // These cosines are orthogonal and broad as they stand.
  DEVICE void make_untied(int n) {
    const float scale = sqrtf(2.0f / n);
    FOR_EACH(at, n) {
      level[at] = at;
      Wave<float> wave((at + 0.5f) / n);
      store_row(at, [&](int) { return wave.advance(), wave.cosine * scale; });
    }
  }

  // False where float32 is not sure. Each member keeps to its own levels of `work`, so only the
  // sums pass between members.
  template <class Real>
  DEVICE bool make_tied(const Rank* edges, int levels, int n, int wanted, int most, Real* work) {
    // A level's line holds the cosine's mean over it, times the root of its size.
    FOR_EACH_OF_FEW(at, levels) {
      const Real size = edges[at + 1] - edges[at], width = size / (2 * n);
      const Real scale = sqrt(size) / (Real(3.141592653589793) * width);
      Wave<Real> middle(Real(edges[at] + edges[at + 1]) / (2 * n)), half(width);
      for (int j = 1; j <= wanted; j++) {
        middle.advance();
        half.advance();
        work[(j - 1) * levels + at] = middle.cosine * half.sine * scale / j;
      }
    }

    terms = 0;
    for (int j = 0; j < wanted && terms < most; j++) {
      Real *line = work + j * levels, removed = 0;
#pragma unroll 1
      for (const Real* other = work; other < work + terms * levels; other += levels) {
        Real share = 0;
        FOR_EACH_OF_FEW(at, levels) share += line[at] * other[at];
        share = Team::sum(share);
        FOR_EACH_OF_FEW(at, levels) line[at] -= share * other[at];
        removed += share * share;
      }

      Real square = 0, fourth = 0;
      FOR_EACH_OF_FEW(at, levels) {
        const Real own = line[at] * line[at];
        square += own;
        fourth += own * own / (edges[at + 1] - edges[at]);
      }
      square = Team::sum(square);
      fourth = Team::sum(fourth);
      if constexpr (sizeof(Real) == sizeof(float)) {
        if (square < fmaxf(LEAST_SURE_SHARE * removed, LEAST_SURE_SQUARE * n)) return false;
        if (terms && is_nearly_broad(square, fourth)) return false;
      }
      if (square < LEAST_SQUARE * n || (terms && !is_broad(square, fourth))) continue;

      const Real scale = 1 / sqrt(square);
      FOR_EACH_OF_FEW(at, levels) work[terms * levels + at] = line[at] * scale;
      terms++;
    }

    FOR_EACH_OF_FEW(at, levels) {
      const float scale = 1 / sqrtf(edges[at + 1] - edges[at]);
      store_row(at, [&](int term) { return (float)work[term * levels + at] * scale; });
    }
    return true;
  }
};

// A sample with the bases of both sides.
struct Bases {
  struct alignas(8) Point {
    u32 x, y;  // Where its rows begin.
  };

  Sample sample;
  Basis x, y;
  Rank* edges;
  Point* points;
  double* work;

  DEVICE Bases(const Job& job, Arena& arena)
      : sample(job, arena), x(job, arena), y(job, arena), edges(arena.take<Rank>(job.rows + 1)),
        points(arena.take<Point>(job.rows)), work(arena.take_global<double>((i64)TERMS * job.rows)) {}

  DEVICE const float* x_row(int at) const { return x.rows + points[at].x; }
  DEVICE const float* y_row(int at) const { return y.rows + points[at].y; }

  // Of the sample that was just read. `by_row` lists its points in the order of the table.
  DEVICE void multiply_into(float* z, const Job& job, int wanted, bool by_row) {
    const int n = sample.n;
    if (sample.fresh) {
      x.make(sample.x, n, wanted, edges, work);
      y.make(sample.y, n, wanted, edges, work);
    }
    FOR_EACH(at, n) {
      const int place = by_row ? sample.x.row(job, at) : at;
      points[place] = {u32(x.level[at] * TERMS), u32(y.level[sample.x.partner[at]] * TERMS)};
    }
    Team::sync();
    const auto left = [&](int at) { return points[at].x; };
    const auto right = [&](int at, int term) {
      return *(const Terms<Y_EACH>*)(y.rows + term + points[at].y);
    };
    multiply(n, x.rows, left, right, z);
  }
};
