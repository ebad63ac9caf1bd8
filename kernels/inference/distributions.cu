// gpudep.inference.tails.distributions, with a block for each *side*: a variable on the rows that its
// partner has too. FORM is what the side's values become first.
#include "backends/common.cuh"

enum Form { VALUES, RANKS, RESIDUALS };
// As in the module, gpudep.data.model and gpudep.measures.adjusted, which give their reasons.
constexpr int POINTS = 8;
constexpr double SPENT = 1e-10, LEAST_SHARE = 1e-20, ROOT_OF_RIDGE = 1e-5, NOT_ROUNDING = 1e-12;
// A side's line of `out` holds its points' values and shares, and then these.
enum Part { STEP = 2 * POINTS, KURTOSIS, TIED_PAIRS, TIED_TRIPLES, PARTS };
// With more groups than this, each member takes whole ones.
constexpr int FEW_GROUPS = 8;
// Each sweep cubes the error, so this many leave none.
constexpr int MOST_SWEEPS = 30;

template <class Term> DEVICE double sum_of(int n, Term term) {
  double sum = 0;
  FOR_EACH_OF_FEW(at, n) sum += term(at);
  return Team::sum(sum);
}

// Batcher's bitonic sort, in the form whose every exchange puts the lesser first.
DEVICE void sort(double* values, int n) {
  for (int size = 2; size < 2 * n; size *= 2) {
    for (int distance = size / 2; distance; distance /= 2) {
      Team::sync();
      FOR_EACH_OF_FEW(at, n) {
        const int other = at ^ (distance == size / 2 ? size - 1 : distance);
        if (other < at || other >= n || values[at] <= values[other]) continue;
        const double held = values[at];
        values[at] = values[other];
        values[other] = held;
      }
    }
  }
  Team::sync();
}

// Takes each group's mean out of a line whose entries are in the order of `groups`.
DEVICE void centre_groups(double* line, const int* groups, int n, int count) {
  const auto start = [&](int group) {
    return groups[0] >= group ? 0 : bin_of(groups, n, group - 1) + 1;
  };
  const bool together = count <= FEW_GROUPS;
  const int own = together ? Team::rank() : 0, step = together ? Team::size() : 1;
  Team::sync();
  for (int group = Team::rank() - own; group < count; group += Team::size() / step) {
    const int first = start(group), stop = start(group + 1);
    double sum = 0;
    for (int at = first + own; at < stop; at += step) sum += line[at];
    const double mean = (together ? Team::sum(sum) : sum) / max(stop - first, 1);
    for (int at = first + own; at < stop; at += step) line[at] -= mean;
  }
  Team::sync();
}

// Gram and Schmidt's. Each line has n entries, and then one for each column, which make the ridge.
// The columns' lines follow that of the values, and are `room` apart.
DEVICE void take_out_columns(double* values, int n, int columns, int room) {
  for (int column = 1; column <= columns; column++) {
    const double* own = values + (i64)column * room;
    const double square = sum_of(n + columns, [&](int at) { return own[at] * own[at]; });
    for (int later = column + 1; later <= columns + 1; later++) {
      double* line = values + (i64)(later > columns ? 0 : later) * room;
      const double share = sum_of(n + columns, [&](int at) { return own[at] * line[at]; }) / square;
      FOR_EACH_OF_FEW(at, n + columns) line[at] -= share * own[at];
    }
  }
}

// Sorted values become their mid-ranks.
DEVICE void rank(double* values, double* spare, int n, double* out) {
  double pairs = 0, triples = 0;
  FOR_EACH_OF_FEW(at, n) {
    const int up_to = bin_of(values, n, values[at]) + 1;
    // The values are whole numbers.
    const int below = values[0] == values[at] ? 0 : bin_of(values, n, values[at] - 1) + 1;
    const double others = up_to - below - 1;
    pairs += others;
    triples += others * (others - 1);
    spare[at] = (below + up_to) / 2.0;
  }
  pairs = Team::sum(pairs);
  triples = Team::sum(triples);
  if (Team::rank() == 0) out[TIED_PAIRS] = pairs, out[TIED_TRIPLES] = triples;
  Team::sync();
  FOR_EACH_OF_FEW(at, n) values[at] = spare[at];
  Team::sync();
}

DEVICE void standardise(double* values, int n) {
  int exponent = 0;
  frexp(fmax(fabs(values[0]), fabs(values[n - 1])), &exponent);
  const double lowest = ldexp(values[0], -exponent);
  Team::sync();
  const double mean = sum_of(n, [&](int at) { return values[at] = ldexp(values[at], -exponent) - lowest; }) / n;
  FOR_EACH_OF_FEW(at, n) values[at] -= mean;
  const double variance = sum_of(n, [&](int at) { return values[at] * values[at]; }) / n;
  const double scale = variance > 0 ? 1 / sqrt(variance) : 1;
  FOR_EACH_OF_FEW(at, n) values[at] *= scale;
  Team::sync();
}

DEVICE void measure_shape(const double* values, int n, double* out) {
  const double each = 1.0 / n;
  const auto gap = [&](int at) { return values[at + 1] - values[at]; };
  const auto weighted = [&](int at) { return gap(at) * ((at + 1) * each) * (1 - (at + 1) * each); };
  const double squares = sum_of(n - 1, [&](int at) { return weighted(at) * gap(at); });
  const double step = squares / fmax(sum_of(n - 1, weighted), SPENT);
  const double fourths = sum_of(n, [&](int at) { return values[at] * values[at] * values[at] * values[at]; });
  if (Team::rank() == 0) out[STEP] = step, out[KURTOSIS] = fourths * each;
}

// Leaves the recurrence of the orthogonal polynomials in `out`: the means, and then the deviations.
DEVICE void recur(const double* values, int n, double* current, double* before, double* out) {
  const double root_share = sqrt(1.0 / n);
  FOR_EACH_OF_FEW(at, n) current[at] = root_share, before[at] = 0;
#pragma unroll 1
  for (int degree = 0; degree < POINTS; degree++) {
    const double mean = sum_of(n, [&](int at) { return values[at] * current[at] * current[at]; });
    const auto following = [&](int at) { return (values[at] - mean) * current[at] - before[at]; };
    const double variance = sum_of(n, [&](int at) { return following(at) * following(at); });
    const double deviation = variance > SPENT && degree < POINTS - 1 ? sqrt(variance) : 0;
    if (Team::rank() == 0) out[degree] = mean, out[POINTS + degree] = deviation;
    const double scale = deviation > 0 ? 1 / deviation : 0;
    FOR_EACH_OF_FEW(at, n) {
      const double next = following(at) * scale;
      before[at] = current[at] * deviation;
      current[at] = next;
    }
  }
}

// One thread turns a recurrence into its points, by shifted QL sweeps (Golub and Welsch 1969).
// `firsts` takes the first element of each eigenvector.
DEVICE void find_points(double* means, double* deviations, double* firsts) {
  for (int at = 0; at < POINTS; at++) firsts[at] = at == 0;
#pragma unroll 1
  for (int top = 0, sweeps = 0; top < POINTS;) {
    const auto is_joined = [&](int at) {
      const double size = fabs(means[at]) + fabs(means[at + 1]) + 1;
      return size + fabs(deviations[at]) > size;
    };
    int end = top;
    while (end < POINTS - 1 && is_joined(end)) end++;
    if (end == top || sweeps++ == MOST_SWEEPS) {
      top++, sweeps = 0;
      continue;
    }

    // Wilkinson's shift is the eigenvalue of the top two rows that is nearer to the first mean.
    const double half = (means[top + 1] - means[top]) / 2, square = deviations[top] * deviations[top];
    const double shift = means[top] - square / (half + copysign(sqrt(half * half + square), half));
    double kept = means[end] - shift, bulge = deviations[end - 1];
#pragma unroll 1
    for (int at = end - 1; at >= top; at--) {
      // A rotation of rows `at` and `at + 1` moves the bulge up by one.
      const double length = sqrt(kept * kept + bulge * bulge);
      const double cosine = length > 0 ? kept / length : 1, sine = length > 0 ? bulge / length : 0;
      if (at < end - 1) deviations[at + 1] = length;
      const double gap = means[at] - means[at + 1], joint = deviations[at];
      const double moved = sine * (sine * gap + 2 * cosine * joint);
      means[at] -= moved;
      means[at + 1] += moved;
      kept = deviations[at] = cosine * sine * gap + (cosine * cosine - sine * sine) * joint;
      if (at > top) bulge = sine * deviations[at - 1], deviations[at - 1] *= cosine;

      const double first = firsts[at];
      firsts[at] = cosine * first - sine * firsts[at + 1];
      firsts[at + 1] = sine * first + cosine * firsts[at + 1];
    }
  }

  // The shares take the place of the deviations, and the points are sorted by insertion.
#pragma unroll 1
  for (int at = 0; at < POINTS; at++) {
    const double value = means[at];
    int to = at;
    for (; to && means[to - 1] > value; to--) means[to] = means[to - 1], deviations[to] = deviations[to - 1];
    means[to] = value;
    deviations[to] = fmax(firsts[at] * firsts[at], LEAST_SHARE);
  }
}

// `given` has a line for each variable, with NaN where it is missing. A side is one of those lines and
// a line of `presence`, which has a bit for each row. With a design, the lines are of its places.
// A block's `scratch` is `lines` lines of `room` numbers, and its `groups` are one more.
extern "C" __global__ void __launch_bounds__(256, 2)
KERNEL(const double *given, const u32 *presence, int rows, int words, const int *variables,
       const int *patterns, int sides, const int *row_of_place, const int *group_of_place,
       int group_count, const double *columns, int column_count, double *scratch, int *groups,
       int lines, int room, double *out) {
  double* values = scratch + Team::id() * lines * room;
  groups += Team::id() * room;
  for (i64 side = Team::id(); side < sides; side += Team::teams()) {
    const double* line = given + (i64)variables[side] * rows;
    const u32* present = presence + (i64)patterns[side] * words;
    double* parts = out + side * PARTS;
    int n = 0;
    Team::sync();
    FOR_EACH_TOGETHER(at, rows) {
      const bool kept = at < rows && line[at] == line[at] &&
                        has_bit(present, FORM == RESIDUALS ? row_of_place[at] : at);
      const int entry = Team::scan((int)kept, n);
      if (!kept) continue;
      values[entry] = line[at];
      if (FORM == RESIDUALS) groups[entry] = group_of_place[at];
      for (int column = 0; column < column_count; column++)
        values[(i64)(column + 1) * room + entry] = columns[(i64)column * rows + at];
    }
    FOR_EACH(part, PARTS) parts[part] = 0;
    if (n == 0) continue;

    if (FORM == RESIDUALS) {
      const auto square = [&](int at) { return values[at] * values[at]; };
      Team::sync();
      const double before = sum_of(n, square);
      for (int own = 0; own <= column_count; own++) {
        double* centred = values + (i64)own * room;
        FOR_EACH_OF_FEW(column, column_count) centred[n + column] = column + 1 == own ? ROOT_OF_RIDGE : 0;
        centre_groups(centred, groups, n, group_count);
      }
      take_out_columns(values, n, column_count, room);
      const bool is_left = sum_of(n, square) > NOT_ROUNDING * before;
      FOR_EACH_OF_FEW(at, n) values[at] = is_left ? (float)values[at] : 0;
    }
    sort(values, n);
    if (FORM == RANKS) rank(values, values + room, n, parts);
    standardise(values, n);
    measure_shape(values, n, parts);
    recur(values, n, values + room, values + 2 * room, parts);
  }

  // Now each member takes whole sides of the block's.
  Team::sync();
  double* firsts = (double*)shared_pool() + Team::rank() * POINTS;
  for (i64 side = Team::id() + Team::rank() * Team::teams(); side < sides;
       side += Team::size() * Team::teams())
    find_points(out + side * PARTS, out + side * PARTS + POINTS, firsts);
}
