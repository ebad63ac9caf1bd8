// The smooth test, the maximal correlation and the correlations under a design.
// SCORE is float for the first two and double for the others, and FORM is what is wanted.
#include "measures/adjusted/spreads.cuh"
#include "measures/maxcor/blocks.cuh"

enum Wanted { TEST, GUARD, STRENGTH };
constexpr int PARTS = FORM == GUARD ? GUARD_PARTS : 1;

// Gives the product of the first terms, and leaves all of the smooth test's in z.
template <class XRow, class YTerm>
DEVICE Value products(int count, const Shape& shape, const Value* x, XRow x_row, YTerm y_term,
                      float* z) {
  if constexpr (IS_SMOOTH) {
    multiply_terms(count, shape, x, x_row, y_term, z);
    return z[0];
  } else {
    Value sum = 0;
    FOR_EACH(at, count) sum += x[x_row(at)] * y_term(at, 0);
    return Team::sum(sum);
  }
}

DEVICE void fill(const Job& job, i64 pair, double value) {
  FOR_EACH(part, PARTS) job.out[part * job.pairs() + pair] = value;
}

DEVICE void guard(const Job& job, i64 pair, const Restricted& own, Value first, float* z,
                  const Mixture& tables) {
  const Value variance = first_variance(own);
  float guarded = 0, met = 0;
  if (IS_SMOOTH) {
    if (own.x_terms * own.y_terms > 1) guarded = guarded_score(own, z, tables);
    met = coincidences(
        own.n, [&](int at) { return own.x[at * WIDTH]; }, [&](int at) { return own.y[at * WIDTH]; });
  }
  if (Team::rank()) return;
  const auto part = [&](int which) -> double& { return job.out[which * job.pairs() + pair]; };
  part(FIRST) = first;
  part(FIRST_VARIANCE) = variance;
  part(FREEDOM) = own.freedom();
  part(GUARDED) = guarded;
  part(X_TERMS) = IS_SMOOTH * own.x_terms;
  part(Y_TERMS) = IS_SMOOTH * own.y_terms;
  part(COINCIDENCES) = met;
}

// `rank` is the design's. `room` is 0 where every pair is complete and observed, and none is guarded.
extern "C" __global__ void __launch_bounds__(128, 2)
KERNEL(JOB_PARAMETERS, MIXTURE_PARAMETERS, MAXCOR_PARAMETERS, DESIGN_PARAMETERS, int rank, int room) {
  const Job job{JOB_ARGUMENTS};
  const Mixture tables{MIXTURE_ARGUMENTS};
  const Design design{DESIGN_ARGUMENTS};
  Arena arena(job);
  float* z = arena.take<float>(IS_SMOOTH * 4 * ENTRIES);
  Sample sample(job, arena);
  Value* panel = take_rows<Value>(arena, kinds + rows, WIDTH);
  int* partners = arena.take_global<int>(room);
  Restricted own(arena, room, column_count);

  int segment = -1, in_panel = -1;
  FOR_EACH_PAIR_IN_A_STRETCH(pair, job) {
    const Pair named = job.locate(pair, segment);
    const bool observed = named.draw == OBSERVED, fresh = observed || named.segment != segment;
    segment = named.segment;
    const List of_x = design.list(named.x), of_y = design.list(named.y);
    const bool by_lists = FORM != GUARD && observed && min(count[named.x], count[named.y]) == rows;
    const bool finite = min(of_x.terms, of_y.terms) >= 0;
    if (finite && fresh && !by_lists) own.make(job, design, named);
    if (!finite || (by_lists ? rows : own.n) < least) {
      fill(job, pair, no_score());
      continue;
    }

    Shape shape{of_x.terms, of_y.terms, float(rows - rank)};
    if (!by_lists) shape = {own.x_terms, own.y_terms, (float)own.freedom()};
    if (!shape.x_terms || !shape.y_terms) {
      fill(job, pair, 0);
      continue;
    }

    Value first;
    if (by_lists) {
      if (in_panel != named.x) design.write_panel(of_x, panel);
      in_panel = named.x;
      const auto left = [&](int line) { return design.met_by(of_y, line); };
      const auto right = [&](int line, int term) { return of_y.term(line, term); };
      first = products(kinds + of_y.entries, shape, panel, left, right, z);
    } else {
      Value scale = 1;
      if (!observed) {
        sample.read(job, pair, PARTS);
        const auto entry = [&](int row) { return own.entry_of_place[place_of_row[row]]; };
        FOR_EACH(at, own.n)
          partners[entry(sample.x.row(job, at))] = entry(sample.y.row(job, sample.x.partner[at]));
        Team::sync();
        // A shuffled basis has left the design's complement, so its products are too small.
        scale = sqrt(Value(own.n - own.groups) / own.freedom());
      }
      const auto left = [&](int at) { return at * WIDTH; };
      const auto right = [&](int at, int term) {
        return own.y[(observed ? at : partners[at]) * WIDTH + term] * scale;
      };
      first = products(own.n, shape, own.x, left, right, z);
    }

    if (FORM == GUARD) {
      guard(job, pair, own, first, z, tables);
      continue;
    }
    Value score = first > 1 ? 1 : first < -1 ? -1 : first;
    if (FORM == STRENGTH) score = best_correlation(z, shape, tables, {MAXCOR_ARGUMENTS});
    else if (IS_SMOOTH) score = score_of(z, z + ENTRIES, shape, tables);
    if (Team::rank() == 0) out[pair] = score;
  }
}
