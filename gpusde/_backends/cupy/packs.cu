// What the steps with wide loads share. A panel's width is a power of two here.
//
// A thread holds a *pack*: up to 16 bytes of a panel's row, which one instruction loads. Consecutive threads hold
// consecutive packs, and each thread keeps to the same columns.
constexpr int ROWS_IN_SINGLE = 32;  // so many rows' products are summed in single precision, before they go to double

// A few consecutive real numbers of a panel's row. A complex column is two of them.
template <class R, int REALS> struct __align__(REALS * sizeof(R)) Pack {
  R v[REALS];

  DEVICE void add(R factor, const Pack& x) {
#pragma unroll
    for (int k = 0; k < REALS; ++k) v[k] += factor * x.v[k];
  }
  DEVICE void add(complex<R> factor, const Pack& x) {
#pragma unroll
    for (int k = 0; k < REALS; k += 2) {
      v[k] += factor.real() * x.v[k] - factor.imag() * x.v[k + 1];
      v[k + 1] += factor.real() * x.v[k + 1] + factor.imag() * x.v[k];
    }
  }
  // Sums over the threads of a warp that are `first`, 2 * `first`, ... apart, below `limit`. Whole warps must call it.
  DEVICE void add_across(int first, int limit) {
    for (int gap = first; gap < limit; gap *= 2) {
#pragma unroll
      for (int k = 0; k < REALS; ++k) v[k] += __shfl_xor_sync(WHOLE_WARP, v[k], gap);
    }
  }
};

// One thread's share of Y = a Z + b X + c Y and of the column sums, on packs of COLUMNS columns.
// What it needs only now and then waits in shared memory, which leaves the registers to the loads. That memory is kept
// small, as the level 1 cache gets what is left of it.
template <class T, class R, int COLUMNS> struct PackedRecurrence {
  static constexpr int PARTS = sizeof(T) / sizeof(R), MAX_PACKS = WARP / COLUMNS;
  using P = Pack<R, COLUMNS * PARTS>;
  struct Shared {
    P abc[3][MAX_PACKS];
    double totals[WARPS][2][WARP];
  };

  Shared& shared;
  const int packs, thread = threadIdx.y * blockDim.x + threadIdx.x;
  Pack<R, COLUMNS> xy = {}, yy = {};

  // Whole blocks must make it. A panel's row has so many packs.
  DEVICE PackedRecurrence(Shared& shared, int packs, const double* coefficients) : shared(shared), packs(packs) {
    const int column = thread % WARP, warp = thread / WARP, width = packs * COLUMNS;
    if (warp < 3 && column < width) {
      for (int part = 0; part < PARTS; ++part)
        shared.abc[warp][column / COLUMNS].v[column % COLUMNS * PARTS + part] = R(coefficients[warp * width + column]);
    }
    shared.totals[warp][0][column] = shared.totals[warp][1][column] = 0;
    __syncthreads();
  }

  // Returns the new pack of Y.
  DEVICE P apply(const P& z, const P& x, P y) {
    const int pack = thread & (packs - 1);
    const P a = shared.abc[0][pack], b = shared.abc[1][pack], c = shared.abc[2][pack];
#pragma unroll
    for (int k = 0; k < COLUMNS * PARTS; ++k) {
      y.v[k] = a.v[k] * z.v[k] + b.v[k] * x.v[k] + c.v[k] * y.v[k];
      xy.v[k / PARTS] += x.v[k] * y.v[k];
      yy.v[k / PARTS] += y.v[k] * y.v[k];
    }
    return y;
  }

  // Whole warps must call this after each turn, with the number of rows that a thread has had so far.
  DEVICE void end_turn(unsigned rows) {
    if (sizeof(R) < sizeof(double) && rows % ROWS_IN_SINGLE == 0) add_to_totals();
  }

  DEVICE void add_to_totals() {
    xy.add_across(packs, WARP);
    yy.add_across(packs, WARP);
    if (thread % WARP < packs) {
#pragma unroll
      for (int k = 0; k < COLUMNS; ++k) {
        shared.totals[thread / WARP][0][thread % WARP * COLUMNS + k] += xy.v[k];
        shared.totals[thread / WARP][1][thread % WARP * COLUMNS + k] += yy.v[k];
      }
    }
    xy = yy = {};
  }

  // Writes this block's share of the sums. Whole blocks must call it.
  DEVICE void report(double* partials) {
    add_to_totals();
    __syncthreads();
    const int column = thread % WARP, which = thread / WARP, width = packs * COLUMNS;
    if (which >= 2 || column >= width) return;
    double total = 0;
    for (int warp = 0; warp < WARPS; ++warp) total += shared.totals[warp][which][column];
    partials[(2 * blockIdx.x + which) * width + column] = total;
  }
};
