// What the analytic tail must know of a pair under a design: gpudep.measures.adjusted.Part.
#pragma once
#include "measures/adjusted/restricted.cuh"

enum Part { FIRST, FIRST_VARIANCE, FREEDOM, GUARDED, X_TERMS, Y_TERMS, COINCIDENCES, GUARD_PARTS };

// The variance of the first terms' product, from how the spread of each follows the design.
DEVICE Value first_variance(const Restricted& pair) {
  const auto square = [](const Value* rows, int at) { return rows[at * WIDTH] * rows[at * WIDTH]; };
  Value of_groups = 0;
  pair.each_group([&](const Span& span) {
    Value of_x = 0, of_y = 0;
    for (int at = span.first; at < span.stop; at += span.step) {
      of_x += square(pair.x, at);
      of_y += square(pair.y, at);
    }
    // Each member adds its own part of x's sum.
    of_groups += of_x * span.sum(of_y) / span.size;
  });

  Value total = Team::sum(of_groups);
  for (int column = 0; column < pair.columns; column++) {
    const Value* line = pair.lines_of_design + (i64)column * pair.n;
    Value of_x = 0, of_y = 0;
    FOR_EACH(at, pair.n) {
      of_x += line[at] * square(pair.x, at);
      of_y += line[at] * square(pair.y, at);
    }
    of_x = Team::sum(of_x);
    total += of_x * Team::sum(of_y);
  }
  return pair.n * total;
}

// The same for the rows' contributions to a direction. `room` holds two matrices.
DEVICE float predicted_variance(const Restricted& pair, const float* turned, const float* y, float* room) {
  const Shape shape{pair.y_terms, pair.y_terms, 0};
  float total = 0;
  for (int line = 0; line < pair.groups + pair.columns; line++) {
    const bool is_group = line < pair.groups;
    const int first = is_group ? pair.starts[line] : 0;
    const int count = is_group ? pair.starts[line + 1] - first : pair.n;
    const Value* weights = pair.lines_of_design + (i64)max(line - pair.groups, 0) * pair.n;
#pragma unroll 1
    for (int side = 0; side < 2; side++) {
      const float* rows = (side ? y : turned) + first * TERMS;
      const auto left = [&](int at) { return at * TERMS; };
      const auto right = [&](int at, int term) {
        return rows[at * TERMS + term] * (is_group ? 1 : (float)weights[at]);
      };
      multiply_terms(count, shape, rows, left, right, room + side * ENTRIES);
    }
    FOR_EACH(entry, ENTRIES) total += room[entry] * room[ENTRIES + entry] / (is_group ? count : 1);
  }
  return pair.n * Team::sum(total);
}

// For the team's first member. z has room for four matrices, of which it holds the first.
DEVICE float guarded_score(const Restricted& pair, float* z, const Mixture& tables) {
  const float *x = (const float*)pair.x, *y = (const float*)pair.y;
  float *direction = z + ENTRIES, *room = z + 2 * ENTRIES, *turned = (float*)pair.spare;
  Shape shape{pair.x_terms, pair.y_terms, (float)pair.freedom()};
  const float mean = find_direction(z, direction, room, shape, tables);

  float square = 0;
  FOR_EACH(at, pair.n) {
    const Turned own(x + at * TERMS, shape.x_terms, direction);
#pragma unroll
    for (int term = 0; term < TERMS; term++) turned[at * TERMS + term] = own.of[term];
    const float contribution = own.times(y + at * TERMS);
    square += contribution * contribution;
  }
  square = Team::sum(square);
  Team::sync();

  const float variance = fmaxf(predicted_variance(pair, turned, y, room), 1);
  shape.freedom *= guard_factor((pair.n * square - 2 * mean * mean) / variance) / variance;
  return score_of(z, room, shape, tables);
}
