// Two adjusted bases on a pair's complete rows, as gpudep.measures.adjusted.definition makes them.
// An *entry* is one of those rows, in the order of the model's places.
#pragma once
#include "measures/adjusted/lists.cuh"

// As in gpudep.measures.adjusted.
constexpr double NEW_TERM = 1e-3, NOT_ROUNDING = 1e-12;
// With more groups than this, each member takes whole ones, unless they are long.
constexpr int FEW_GROUPS = 8;

// The entries of one group that a member visits.
struct Span {
  int first, stop, step, size;
  bool together;

  template <class T> DEVICE T sum(T own) const { return together ? Team::sum(own) : own; }
};

struct Restricted {
  int n = 0, groups = 0, columns = 0, x_terms = 0, y_terms = 0;
  int *places, *entry_of_place;
  int* starts;         // Of each group among the entries, and then n.
  Value *x, *y;        // A row of terms for each entry.
  Value *spare, *lines_of_design;
  double* work;

  // `room` is the table's rows, or 0 where no pair will need any.
  DEVICE Restricted(Arena& arena, int room, int most_columns)
      : places(arena.take_global<int>(room)), entry_of_place(arena.take_global<int>(room)),
        starts(arena.take_global<int>(room + 1)), x(take_rows<Value>(arena, room, WIDTH)),
        y(take_rows<Value>(arena, room, WIDTH)), spare(take_rows<Value>(arena, room, WIDTH)),
        lines_of_design(arena.take_global<Value>((i64)most_columns * room)),
        work(arena.take_global<double>((i64)(most_columns + WIDTH) * room)) {}

  DEVICE int freedom() const { return n - groups - columns; }

  DEVICE void make(const Job& job, const Design& design, const Pair& pair) {
    list_places(job, design, pair);
    if (n < job.least) return;
    const List of_x = design.list(pair.x), of_y = design.list(pair.y);
    if (n == job.rows) {
      design.write_out(of_x, x);
      design.write_out(of_y, y);
      x_terms = of_x.terms;
      y_terms = of_y.terms;
      columns = design.column_count;
      FOR_EACH(at, columns * n) lines_of_design[at] = design.columns[at];
    } else if (!IS_SMOOTH || !project(design, of_x, of_y, (float*)work)) {
      project(design, of_x, of_y, work);
    }
    Team::sync();
  }

  template <class Visit> DEVICE void each_group(Visit visit) const {
    const bool together = groups <= FEW_GROUPS || n >= groups * Team::size();
    const int step = together ? Team::size() : 1;
    for (int group = together ? 0 : Team::rank(); group < groups; group += Team::size() / step) {
      const int first = starts[group], stop = starts[group + 1];
      visit(Span{first + (together ? Team::rank() : 0), stop, step, stop - first, together});
    }
  }

 private:
  enum Verdict { KEPT, DROPPED, UNSURE };

  DEVICE void list_places(const Job& job, const Design& design, const Pair& pair) {
    const auto has = [&](int variable, int place) {
      if (job.count[variable] == job.rows) return true;
      return job.position[(i64)variable * job.rows + design.row_of_place[place]] < job.count[variable];
    };
    Team::sync();
    n = groups = 0;
    FOR_EACH_TOGETHER(place, job.rows) {
      const bool kept = place < job.rows && has(pair.x, place) && has(pair.y, place);
      const int entry = Team::scan((int)kept, n);
      if (kept) places[entry_of_place[place] = entry] = place;
    }
    Team::sync();
    const auto group = [&](int entry) { return design.group_of_place[places[entry]]; };
    FOR_EACH_TOGETHER(at, n) {
      const bool begins = at < n && (at == 0 || group(at) != group(at - 1));
      const int number = Team::scan((int)begins, groups);
      if (begins) starts[number] = at;
    }
    if (Team::rank() == 0) starts[groups] = n;
    Team::sync();
  }

  // False where float32 is not sure. `lines` takes the design's, and then one side's.
  template <class Real>
  DEVICE bool project(const Design& design, const List& of_x, const List& of_y, Real* lines) {
    Team::sync();
    columns = 0;
    for (int column = 0; column < design.column_count; column++) {
      const double* given = design.columns + (i64)column * design.rows;
      const Real scale = sqrt(Real(design.rows));
      FOR_EACH(at, n) lines[(i64)columns * n + at] = Real(given[places[at]]) * scale;
      const Verdict verdict = settle(lines, columns, false, false);
      if (verdict == UNSURE) return false;
      columns += verdict == KEPT;
    }
    Team::sync();
    FOR_EACH(at, columns * n) lines_of_design[at] = lines[at];

#pragma unroll 1
    for (int side = 0; side < 2; side++) {
      const List list = side ? of_y : of_x;
      design.write_out(list, spare);
      const Real scale = sqrt(Real(n));
      int kept = 0;
      for (int term = 0; term < list.terms; term++) {
        FOR_EACH(at, n) lines[(i64)(columns + kept) * n + at] = spare[places[at] * WIDTH + term] * scale;
        const Verdict verdict = settle(lines, columns + kept, IS_SMOOTH, IS_SMOOTH && kept);
        if (verdict == UNSURE) return false;
        kept += verdict == KEPT;
      }
      Team::sync();
      Value* out = side ? y : x;
      FOR_EACH(at, n * WIDTH)
        out[at] = at % WIDTH < kept ? lines[(i64)(columns + at % WIDTH) * n + at / WIDTH] : 0;
      if (side) y_terms = kept; else x_terms = kept;
    }
    return true;
  }

  // Takes the groups' means and the `earlier` lines out of the next, and gives it unit length.
  template <class Real>
  DEVICE Verdict settle(Real* lines, int earlier, bool must_be_new, bool must_be_broad) const {
    Real *line = lines + (i64)earlier * n, before = 0;
    FOR_EACH_OF_FEW(at, n) before += line[at] * line[at];
    before = Team::sum(before);

    Team::sync();
    each_group([&](const Span& span) {
      Real sum = 0;
#pragma unroll 1
      for (int at = span.first; at < span.stop; at += span.step) sum += line[at];
      const Real mean = span.sum(sum) / span.size;
#pragma unroll 1
      for (int at = span.first; at < span.stop; at += span.step) line[at] -= mean;
    });
    Team::sync();
    for (const Real* other = lines; other < line; other += n) {
      Real share = 0;
      FOR_EACH_OF_FEW(at, n) share += line[at] * other[at];
      share = Team::sum(share);
      FOR_EACH_OF_FEW(at, n) line[at] -= share * other[at];
    }

    Real square = 0, fourth = 0;
    FOR_EACH_OF_FEW(at, n) {
      const Real own = line[at] * line[at];
      square += own;
      fourth += own * own;
    }
    square = Team::sum(square);
    fourth = Team::sum(fourth);
    const Real whole = before > n ? before : n;
    if constexpr (sizeof(Real) == sizeof(float)) {
      if (square < LEAST_SURE_SHARE * whole) return UNSURE;
      if (must_be_broad && is_nearly_broad(square, fourth)) return UNSURE;
    }
    if (square <= Real(NOT_ROUNDING) * whole) return DROPPED;
    if (must_be_new && square <= Real(NEW_TERM) * before) return DROPPED;
    if (must_be_broad && !is_broad(square, fourth)) return DROPPED;

    const Real scale = 1 / sqrt(square);
    FOR_EACH_OF_FEW(at, n) line[at] *= scale;
    return KEPT;
  }
};
