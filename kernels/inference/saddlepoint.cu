// gpudep.inference.tails.saddlepoint, with a thread for each pair. FORM is what is wanted.
#include "backends/common.cuh"

enum Wanted { HIGHEST, SADDLE };
// As in the module, which gives their reasons.
constexpr int POINTS = 8, MOST_STEPS = 60;
constexpr double SETTLED = 1e-9, DAMPING = 1e-12, LONGEST_STEP = 30;
// The unknowns are the logarithms of the columns' scales, and last the tilt.
constexpr int UNKNOWNS = POINTS + 1, TILT = POINTS;

#define UP_TO(index, stop) _Pragma("unroll 1") for (int index = 0; index < (stop); index++)

struct Points {
  const double *values, *shares;
};

// A thread's own numbers in shared memory, where they lie between those of the other threads.
struct Line {
  double* first;

  DEVICE double& operator[](int at) const { return first[at * blockDim.x]; }
};

DEVICE Line take(int& taken, int size) {
  taken += size;
  return {(double*)shared_pool() + (taken - size) * blockDim.x + threadIdx.x};
}

DEVICE double highest_correlation(const Points& x, const Points& y) {
  double correlation = 0, x_end = 0;
  UP_TO(i, POINTS) {
    x_end += x.shares[i];
    double y_end = 0;
    UP_TO(j, POINTS) {
      y_end += y.shares[j];
      const double start = fmax(x_end - x.shares[i], y_end - y.shares[j]);
      correlation += x.values[i] * fmax(fmin(x_end, y_end) - start, 0.0) * y.values[j];
    }
  }
  return correlation;
}

struct Problem {
  Points x, y;
  double r;
  int taken = 0;
  Line log_shares = take(taken, POINTS), over_roots = take(taken, POINTS);
  Line within = take(taken, POINTS);
  Line unknowns = take(taken, UNKNOWNS), tried = take(taken, UNKNOWNS);
  Line step = take(taken, UNKNOWNS);
  Line triangle = take(taken, UNKNOWNS * (UNKNOWNS + 1) / 2);

  DEVICE Problem(const Points& x, const Points& y, double r) : x(x), y(y), r(r) {
    UP_TO(j, POINTS) {
      log_shares[j] = log(y.shares[j]);
      over_roots[j] = 1 / sqrt(y.shares[j]);
    }
    UP_TO(j, UNKNOWNS) unknowns[j] = 0;
  }

  DEVICE double& hessian(int row, int column) const { return triangle[row * (row + 1) / 2 + column]; }

  // Leaves how a row of the tilted table is shared in `within`, and gives the log of its sum.
  DEVICE double share_row(int i, const Line& at) const {
    double largest = 0, sum = 0;
    UP_TO(j, POINTS) {
      within[j] = at[TILT] * x.values[i] * y.values[j] + (at[j] + log_shares[j]);
      largest = j ? fmax(largest, within[j]) : within[j];
    }
    UP_TO(j, POINTS) sum += within[j] = exp(within[j] - largest);
    const double scale = 1 / sum;
    UP_TO(j, POINTS) within[j] *= scale;
    return log(sum) + largest;
  }

  DEVICE double divergence(const Line& at) const {
    double columns = 0, rows = 0;
    UP_TO(j, POINTS) columns += y.shares[j] * at[j];
    UP_TO(i, POINTS) rows += x.shares[i] * share_row(i, at);
    return at[TILT] * r + columns - rows;
  }

  // Makes the Hessian, and leaves the gradient in `step`.
  DEVICE void differentiate() const {
    UP_TO(j, UNKNOWNS) {
      step[j] = j == TILT ? r : y.shares[j];
      UP_TO(k, j + 1) {
        const double pin = j == TILT ? 0 : y.shares[j] * over_roots[j] * y.shares[k] * over_roots[k];
        hessian(j, k) = pin + (j == k ? DAMPING : 0);
      }
    }
    UP_TO(i, POINTS) {
      share_row(i, unknowns);
      double mean = 0;
      UP_TO(j, POINTS) mean += within[j] * y.values[j];
      step[TILT] -= x.shares[i] * x.values[i] * mean;
      UP_TO(j, POINTS) {
        const double cell = within[j] * x.shares[i], scaled = cell * over_roots[j];
        const double centred = x.values[i] * (y.values[j] - mean);
        step[j] -= cell;
        hessian(j, j) += scaled * over_roots[j];
        UP_TO(k, j + 1) hessian(j, k) -= scaled * within[k] * over_roots[k];
        hessian(TILT, j) += scaled * centred;
        hessian(TILT, TILT) += cell * centred * centred;
      }
    }
    UP_TO(j, POINTS) step[j] *= over_roots[j];
  }

  // Newton's, by elimination, which leaves the pivots on the diagonal. Gives twice the promised gain.
  DEVICE double find_step() const {
    differentiate();
    double promise = 0;
    UP_TO(j, UNKNOWNS) {
      const double over_pivot = 1 / hessian(j, j);
      for (int row = UNKNOWNS - 1; row > j; row--) {
        const double factor = hessian(row, j) * over_pivot;
        for (int k = j + 1; k <= row; k++) hessian(row, k) -= factor * hessian(k, j);
        step[row] -= factor * step[j];
        hessian(row, j) = factor;
      }
      promise += step[j] * step[j] * over_pivot;
      step[j] *= over_pivot;
    }
    for (int j = UNKNOWNS - 1; j > 0; j--) UP_TO(k, j) step[k] -= hessian(j, k) * step[j];
    UP_TO(j, POINTS) step[j] = fmin(fmax(step[j] * over_roots[j], -LONGEST_STEP), LONGEST_STEP);
    return promise;
  }

  DEVICE double correction(double divergence) const {
    double log_curvature = 0;
    UP_TO(j, UNKNOWNS) log_curvature += log(fabs(hessian(j, j)));
    return log(fabs(unknowns[TILT])) + log_curvature / 2 - log(2 * divergence) / 2;
  }
};

// `out` has a row of the highest correlations, or one of divergences and one of corrections.
extern "C" __global__ void __launch_bounds__(32)
KERNEL(const double *x_values, const double *x_shares, const double *y_values,
       const double *y_shares, const double *r, int pairs, double *out) {
  const int pair = blockIdx.x * blockDim.x + threadIdx.x;
  if (pair >= pairs) return;
  const Points x{x_values + pair * POINTS, x_shares + pair * POINTS};
  const Points y{y_values + pair * POINTS, y_shares + pair * POINTS};
  if (FORM == HIGHEST) {
    out[pair] = highest_correlation(x, y);
    return;
  }

  const Problem problem(x, y, r[pair]);
  double divergence = 0, damped = 1;
  bool settled = false;
  UP_TO(round, MOST_STEPS) {
    settled = problem.find_step() <= SETTLED * divergence;
    if (settled) break;

    // A step that overshoots is tried again, shorter.
    UP_TO(j, UNKNOWNS) problem.tried[j] = problem.unknowns[j] + damped * problem.step[j];
    const double reached = problem.divergence(problem.tried);
    const bool better = reached > divergence;
    damped = better ? fmin(2 * damped, 1.0) : damped / 4;
    if (!better) continue;
    divergence = reached;
    UP_TO(j, UNKNOWNS) problem.unknowns[j] = problem.tried[j];
  }
  out[pair] = divergence;
  out[pairs + pair] = settled ? problem.correction(divergence) : -log((double)MOST_STEPS);
}
