// The bases that gpudep.measures.adjusted.store keeps as lists, and the design's model.
#pragma once
#include "measures/smooth/guard.cuh"

// The smooth test has 16 terms of float32, and a correlation one of float64.
typedef SCORE Value;
constexpr bool IS_SMOOTH = sizeof(Value) == sizeof(float);
constexpr int WIDTH = IS_SMOOTH ? TERMS : 1;

#define DESIGN_PARAMETERS                                                                          \
  const SCORE *listed, const int *entry_places, const i64 *records, int kinds,                     \
      const int *kind_of_place, const int *places_by_kind, const int *kind_starts,                 \
      const int *row_of_place, const int *place_of_row, const int *group_of_place,                 \
      const double *columns, int column_count
#define DESIGN_ARGUMENTS                                                                           \
  rows, listed, entry_places, records, kinds, kind_of_place, places_by_kind, kind_starts,          \
      row_of_place, place_of_row, group_of_place, columns, column_count

// One variable's: a line of terms for each kind of row, and then one for each entry.
struct List {
  const Value* values;
  const int* places;
  int entries, terms;  // A variable with infinite values has -1 terms.

  DEVICE Value term(int line, int which) const {
    return which < terms ? values[(i64)line * terms + which] : 0;
  }
};

struct Design {
  int rows;
  const Value* listed;
  const int* entry_places;
  const i64* records;
  int kinds;  // 0 unless the model is merged. Then each place has an entry.
  const int *kind_of_place, *places_by_kind, *kind_starts;
  const int *row_of_place, *place_of_row, *group_of_place;
  const double* columns;
  int column_count;

  DEVICE List list(int variable) const {
    const i64* own = records + 4ll * variable;
    return {listed + own[0], entry_places + own[1], (int)own[2], (int)own[3]};
  }

  // A row of terms for each place.
  DEVICE void write_out(const List& list, Value* out) const {
    Team::sync();
    FOR_EACH(at, rows * WIDTH)
      out[at] = list.term(kinds ? kind_of_place[at / WIDTH] : at / WIDTH, at % WIDTH);
    Team::sync();
    FOR_EACH(at, kinds ? list.entries * WIDTH : 0)
      out[list.places[at / WIDTH] * WIDTH + at % WIDTH] += list.term(kinds + at / WIDTH, at % WIDTH);
    Team::sync();
  }

  // The same, after their sums in each kind of row.
  DEVICE void write_panel(const List& list, Value* panel) const {
    const Value* at_places = panel + kinds * WIDTH;
    write_out(list, panel + kinds * WIDTH);
    FOR_EACH(at, kinds * WIDTH) {
      Value sum = 0;
      for (int member = kind_starts[at / WIDTH]; member < kind_starts[at / WIDTH + 1]; member++)
        sum += at_places[places_by_kind[member] * WIDTH + at % WIDTH];
      panel[at] = sum;
    }
    Team::sync();
  }

  // Where the row of a panel begins that a line of a list meets.
  DEVICE int met_by(const List& list, int line) const {
    return (kinds && line >= kinds ? kinds + list.places[line - kinds] : line) * WIDTH;
  }
};

// With so few groups of four terms of x against terms of y, sharing out the points is the quicker.
constexpr int FEW_PRODUCTS = 16;

// As `multiply` with y's terms one by one, and in another order where long variables have few.
template <class XRow, class YTerm>
DEVICE void multiply_terms(int count, const Shape& shape, const float* x, XRow x_row, YTerm y_term,
                           float* z) {
  const int fours = (shape.x_terms + 3) / 4;
  if (WARP_TEAMS || fours * shape.y_terms > FEW_PRODUCTS) {
    const auto y_terms = [&](int at, int first) {
      Terms<Y_EACH> own;
#pragma unroll
      for (int term = 0; term < Y_EACH; term++) own.of[term] = y_term(at, first + term);
      return own;
    };
    return multiply(count, x, x_row, y_terms, z);
  }

  Team::sync();
  FOR_EACH(entry, ENTRIES) z[entry] = 0;
  Team::sync();
  for (int product = 0; product < fours * shape.y_terms; product++) {
    const int j = product % fours * 4, l = product / fours;
    float sums[4] = {};
    FOR_EACH(at, count) {
      const Terms<4> left = *(const Terms<4>*)(x + j + x_row(at));
      const float right = y_term(at, l);
#pragma unroll
      for (int own = 0; own < 4; own++) sums[own] = fmaf(left.of[own], right, sums[own]);
    }
#pragma unroll
    for (int own = 0; own < 4; own++) {
      const float sum = Team::sum(sums[own]);
      if (Team::rank() == 0) z[(j + own) * TERMS + l] = sum;
    }
  }
  Team::sync();
}
